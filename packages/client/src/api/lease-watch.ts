// Knows until when one lease is surely ours, renews it if asked to, and tells its holder once that time is over.
import { type Cluster, leaseMarginMs, StrongKvError } from '#wire';
import { Alarm, now } from '../alarm.js';

const RETRY_MS = 100;

/** Renews the lease, and reports success to `confirm`. */
export type Renew = (signal: AbortSignal, timeoutMs: number) => Promise<unknown>;

/** How long after a renewal was sent the lease surely lasts. */
export function assuredMs(cluster: Cluster, ttlMs: number): number {
  return ttlMs - leaseMarginMs(cluster);
}

/** A third of the way at the latest. Leases of one ttl share four times in each round, and so share their requests. */
function renewalTimeMs(sentAtMs: number, lastsMs: number): number {
  const stepMs = lastsMs / 12;
  return (Math.floor(sentAtMs / stepMs) + 4) * stepMs;
}

export function leaseEnded(message: string, reason: string, cause?: unknown): StrongKvError {
  return new StrongKvError('LEASE_NOT_FOUND', message, cause === undefined ? { reason } : { reason, cause });
}

export class LeaseWatch {
  private readonly controller = new AbortController();
  private readonly loss = new Alarm(() => this.onOverdue());
  private readonly renewal = new Alarm(() => void this.keepAlive());
  private assuredUntilMs = -Infinity;
  private lastError: unknown;

  constructor(
    /** Asked anew each time, since the cluster's settings can change. */
    private readonly assuredMs: () => number,
    private readonly renew: Renew | undefined,
  ) {}

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  /** The grant or renewal that was sent at this time has succeeded. */
  confirm(sentAtMs: number): void {
    if (this.signal.aborted || sentAtMs + this.assuredMs() <= this.assuredUntilMs) return;
    this.assuredUntilMs = sentAtMs + this.assuredMs();
    this.lastError = undefined;
    if (now() >= this.assuredUntilMs) return this.onOverdue();
    this.loss.set(this.assuredUntilMs);
    if (this.renew) this.renewal.set(renewalTimeMs(sentAtMs, this.assuredMs()));
  }

  end(reason: StrongKvError): void {
    this.loss.clear();
    this.renewal.clear();
    this.controller.abort(reason);
  }

  private onOverdue(): void {
    this.end(leaseEnded('the lease was not renewed in time, and may have expired', 'lease-lost', this.lastError));
  }

  private async keepAlive(): Promise<void> {
    try {
      await this.renew?.(this.signal, this.assuredMs());
    } catch (error) {
      this.lastError = error;
      if (!this.signal.aborted) this.renewal.set(now() + RETRY_MS);
    }
  }
}
