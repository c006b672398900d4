// Knows until when one lease is surely ours, renews it if asked to, and tells its holder once that time is over.
import { type Cluster, leaseMarginMs, StrongKvError } from '@strongkv/wire';
import { DeadlineTimer, now } from '../../deadline-timer.js';

export const RETRY_MS = 100;

/** Renews the lease, and reports success to `confirm`. */
export type Renew = (signal: AbortSignal, timeoutMs: number) => Promise<unknown>;

/** How long after a renewal was sent the lease surely lasts. */
export function assuredMs(cluster: Cluster, ttlMs: number): number {
  return ttlMs - leaseMarginMs(cluster);
}

/** By a third of the ttl at the latest. Times are rounded, so that leases of one ttl share their renewal requests. */
function renewalTimeMs(sentAtMs: number, lastsMs: number): number {
  const stepMs = lastsMs / 12;
  return (Math.floor(sentAtMs / stepMs) + 4) * stepMs;
}

export function leaseEnded(message: string, reason: string, cause?: unknown): StrongKvError {
  return new StrongKvError('LEASE_NOT_FOUND', message, cause === undefined ? { reason } : { reason, cause });
}

export class LeaseKeepAlive {
  /** When the last request left that found the lease alive. */
  confirmedAtMs = -Infinity;
  assuredUntilMs = -Infinity;
  private readonly controller = new AbortController();
  private readonly loss = new DeadlineTimer(() => this.onOverdue());
  private readonly renewal = new DeadlineTimer(() => void this.keepAlive());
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
    this.confirmedAtMs = Math.max(this.confirmedAtMs, sentAtMs);
    if (this.signal.aborted || sentAtMs + this.assuredMs() <= this.assuredUntilMs) return;
    this.assuredUntilMs = sentAtMs + this.assuredMs();
    this.lastError = undefined;
    if (now() >= this.assuredUntilMs) return this.onOverdue();
    this.loss.set(this.assuredUntilMs);
    if (this.renew) this.renewal.set(renewalTimeMs(sentAtMs, this.assuredMs()));
  }

  /** An inspection that was sent at this time found that the lease surely lasts so long. It never adds time. */
  correct(sentAtMs: number, lastsMs: number): void {
    if (this.signal.aborted || sentAtMs <= this.confirmedAtMs) return;
    this.confirmedAtMs = sentAtMs;
    this.assuredUntilMs = Math.min(this.assuredUntilMs, sentAtMs + lastsMs);
    this.loss.set(this.assuredUntilMs);
    this.endIfOverdue();
  }

  /** After a pause, other work may get its turn before the timer does. */
  endIfOverdue(): void {
    if (now() >= this.assuredUntilMs) this.onOverdue();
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
