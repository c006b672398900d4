// After the wall clock has jumped ahead, either the machine slept and its leases may be over, or the clock was set and
// they are not. Only the cluster knows which, so it is asked, and other calls wait for the answer.
import { onAbort } from '../../abort.js';
import { DeadlineTimer, now } from '../../deadline-timer.js';
import { CLIENT_LIMITS } from '../../limits.js';
import type { ClusterConnection } from '../../links/cluster-connection.js';
import { type LeaseKeepAlive, leaseEnded, RETRY_MS } from './lease-keep-alive.js';

/** Lasts until the lease has ended, or has been confirmed by a request that left after the last jump. */
export class WakeUpLeaseCheck {
  private readonly doubt = new DeadlineTimer(() => this.review());
  private readonly retry = new DeadlineTimer(() => void this.ask());
  private isAsking = false;
  private resumeCalls: (() => void) | undefined;
  private giveUpAtMs = Infinity;

  constructor(
    private readonly connection: ClusterConnection,
    private readonly keepAlive: LeaseKeepAlive,
    /** Asks the cluster, and reports its answer to the keep-alive. */
    private readonly inquire: () => Promise<unknown>,
  ) {
    onAbort(keepAlive.signal, () => this.finish());
  }

  /** After each pause, and each confirmation of the lease. */
  review(): void {
    const { connection, keepAlive } = this;
    keepAlive.endIfOverdue();
    const uncountedMs = connection.pauses.uncountedSince(keepAlive.confirmedAtMs);
    if (keepAlive.signal.aborted || uncountedMs === 0) return this.finish();
    const surelyUntilMs = keepAlive.assuredUntilMs - uncountedMs;
    if (now() < surelyUntilMs) this.doubt.set(surelyUntilMs);
    else this.onDoubt();
    if (!this.isAsking && !keepAlive.signal.aborted) void this.ask();
  }

  /** While a majority is in reach, its answer will come no later than another client could take the lease's place. */
  private onDoubt(): void {
    const { connection } = this;
    this.resumeCalls ??= connection.suspendCalls();
    this.giveUpAtMs = Math.min(this.giveUpAtMs, now() + CLIENT_LIMITS.pause.leaseDoubtMs);
    if (now() < this.giveUpAtMs || connection.hasMajority) return this.doubt.set(now() + RETRY_MS);
    const message = 'the machine seems to have slept for longer than the lease lasts, and no majority is in reach';
    this.keepAlive.end(leaseEnded(message, 'lease-lost', connection.core.connectionError()));
  }

  private async ask(): Promise<void> {
    this.isAsking = true;
    try {
      await this.inquire();
      this.isAsking = false;
      this.review();
    } catch {
      if (!this.keepAlive.signal.aborted) this.retry.set(now() + RETRY_MS);
    }
  }

  private finish(): void {
    this.doubt.clear();
    if (this.keepAlive.signal.aborted) this.retry.clear();
    this.giveUpAtMs = Infinity;
    this.resumeCalls?.();
    this.resumeCalls = undefined;
  }
}
