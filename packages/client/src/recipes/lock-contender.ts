// One place in a lock's line, from joining to leaving. It has a lease of its own, so ending that removes the key, and
// also stops a put of it whose outcome was never learnt.
import type { StrongKvError } from '@strongkv/wire';
import { onAbort } from '../abort.js';
import { leaseEnded } from '../api/leases/lease-keep-alive.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { Bytes, Compare, Lease, WaitOptions } from '../types/index.js';
import type { LockQueue } from './lock-queue.js';
import { hasCode, pause, persist } from './retry.js';

export const keyDeleted = (): StrongKvError =>
  leaseEnded("the lock's key was deleted, or its lease ended", 'lock-lost');

export class LockContender {
  readonly key: string;
  /** Zero until it has joined. */
  token = 0;
  private readonly ending = new AbortController();
  private hasLeft = false;

  constructor(
    private readonly line: LockQueue,
    readonly lease: Lease,
  ) {
    this.key = line.keyFor(lease.id);
    if (lease.signal.aborted) this.end(lease.signal.reason);
    else onAbort(lease.signal, () => this.end(lease.signal.reason));
  }

  /** Aborts when the place is lost or given up. */
  get signal(): AbortSignal {
    return this.ending.signal;
  }

  get held(): Compare {
    return { key: this.key, createRevision: this.token, lease: this.lease.id };
  }

  async join(value: Bytes): Promise<void> {
    const { key, lease, signal } = this;
    const once = {
      compare: [{ key, version: 0 }],
      success: [{ put: { key, value, lease } }],
      failure: [{ get: { key } }],
    };
    const { revision, results } = await persist(signal, () => this.line.kv.txn(once, { signal }));
    const [result] = results;
    this.token = (result?.type === 'get' && result.entry?.createRevision) || revision;
  }

  /** Resolves when none is ahead. Without `mayWait`, it gives false if one is. */
  async reachFront(mayWait: boolean): Promise<boolean> {
    const { line, lease, key, token, signal } = this;
    for (let isFirst = true; ; isFirst = false) {
      // One read shows both that nobody is ahead and that we are still there. An event shows neither.
      const { places, revision } = await persist(signal, () => line.readAround(lease.id, token, signal));
      const position = places.findIndex((place) => place.key === key && place.createRevision === token);
      if (position < 0) throw keyDeleted();
      const ahead = places[position - 1];
      if (ahead && !mayWait) return false;
      // From here and not from the join, or the replicas would search the joins of all who came since.
      if (isFirst) void this.guard(revision);
      if (!ahead) break;
      await line.untilGone(ahead.key, revision, signal);
    }
    // If the process was paused after the read, the alarm of the lease has yet to ring.
    await pause(0);
    signal.throwIfAborted();
    return true;
  }

  /** The first reason stays. */
  end(reason: unknown): void {
    this.ending.abort(reason);
  }

  async leave(options?: WaitOptions): Promise<void> {
    this.end(leaseEnded('the lock was released', 'released'));
    try {
      if (!this.hasLeft) await this.lease.revoke(options);
    } catch (error) {
      if (!hasCode(error, 'LEASE_NOT_FOUND')) throw error;
    }
    this.hasLeft = true;
  }

  /** Never fails: a lease that nobody renews takes the key with it. */
  abandon(): Promise<void> {
    return this.leave({ timeoutMs: CLIENT_LIMITS.lockLeaveMs }).catch(() => {});
  }

  private async guard(revision: number): Promise<void> {
    const reason = await this.line.untilGone(this.key, revision, this.signal).then(keyDeleted, (error) => error);
    if (this.signal.aborted) return;
    this.end(reason);
    await this.abandon();
  }
}
