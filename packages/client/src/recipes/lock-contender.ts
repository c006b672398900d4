// One contender in a lock's queue, from joining to leaving. It has a lease of its own, so ending that removes the key, and
// also stops a put of it whose outcome was never learnt.
import type { StrongKvError } from '@strongkv/wire';
import { onAbort } from '../abort.js';
import { leaseEnded } from '../api/leases/lease-keep-alive.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { Bytes, Compare, Entry, Lease, WaitOptions } from '../types/index.js';
import type { LockQueue, QueueView } from './lock-queue.js';
import { QueueKeyWatch } from './queue-key-watch.js';
import { hasCode, retry } from './retry.js';

export const keyDeleted = (): StrongKvError =>
  leaseEnded("the lock's key was deleted, or its lease ended", 'lock-lost');

export class LockContender {
  readonly key: string;
  /** Zero until it has joined. */
  token = 0;
  private readonly ending = new AbortController();
  private hasLeft = false;

  constructor(
    private readonly queue: LockQueue,
    readonly lease: Lease,
  ) {
    this.key = queue.keyFor(lease.id);
    if (lease.signal.aborted) this.end(lease.signal.reason);
    else onAbort(lease.signal, () => this.end(lease.signal.reason));
  }

  /** Aborts when it loses its key or leaves. */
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
    const { revision, results } = await retry(signal, () => this.queue.kv.txn(once, { signal }));
    const [result] = results;
    this.token = (result?.type === 'get' && result.entry?.createRevision) || revision;
  }

  /** Resolves when none is ahead. Without `mayWait`, it gives false if one is. */
  async reachFront(mayWait: boolean): Promise<boolean> {
    const { queue, lease, key, signal } = this;
    const view = await this.readAround();
    const isFirst = this.aheadIn(view) === undefined;
    if (!isFirst && !mayWait) return false;
    // From here and not from the join, or the replicas would search the joins of all who came since.
    const own = new QueueKeyWatch(queue, key, view.revision, signal);
    // Before the watch opens, so that its first poll asks for the turn.
    const waiting = isFirst ? undefined : queue.hasQueueCommands ? this.waitForTurn(own) : this.waitBehind(view);
    void this.endOnDelete(own);
    await waiting;
    queue.kv.leases.endIfOverdue(lease);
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

  /**
   * A turn shows what a read would: in one committed state, our key was still there and nobody was ahead. An honest
   * replica is among those who signed it, and says so only if the key has had no event since we last knew it as ours.
   */
  private async waitForTurn(own: QueueKeyWatch): Promise<void> {
    const { queue, lease, signal } = this;
    while (!(await own.nextTurn()).isFirst) {
      const view = await retry(signal, () => queue.index(lease.id, signal));
      if (!view) return this.waitBehind(await this.readAround());
      if (!this.aheadIn(view)) return;
    }
  }

  /** One read shows both that nobody is ahead and that we are still there. The end of the one ahead shows neither. */
  private async waitBehind(first: QueueView): Promise<void> {
    for (let view = first; ; view = await this.readAround()) {
      const ahead = this.aheadIn(view);
      if (!ahead) return;
      await new QueueKeyWatch(this.queue, ahead.key, view.revision, this.signal).untilGone();
    }
  }

  private readAround(): Promise<QueueView> {
    const { queue, lease, token, signal } = this;
    return retry(signal, () => queue.readAround(lease.id, token, signal));
  }

  /** Throws if our own key is gone. */
  private aheadIn({ contenders }: QueueView): Entry | undefined {
    const position = contenders.findIndex((entry) => entry.key === this.key && entry.createRevision === this.token);
    if (position < 0) throw keyDeleted();
    return contenders[position - 1];
  }

  private async endOnDelete(own: QueueKeyWatch): Promise<void> {
    const reason = await own.untilGone().then(keyDeleted, (error) => error);
    if (this.signal.aborted) return;
    this.end(reason);
    await this.abandon();
  }
}
