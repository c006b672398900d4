// Keeps one link to one peer open.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Channel, type Member, messageOf, OutdatedEpochError } from '@strongkv/wire';
import type { Identity } from '../../consensus/context.js';
import { REPLICA_LIMITS } from '../../limits.js';
import type { Runtime } from '../runtime.js';
import { type BoundedSocket, newSilenceLimit } from './bounded-socket.js';
import { DialAttempt } from './dial-attempt.js';

const MIN_BACKOFF_MS = 20;
const MAX_BACKOFF_MS = 1000;

export interface DialerListener {
  onUp(link: BoundedSocket): void;
  /** A link has closed, or an attempt has failed. */
  onDown(reason: string): void;
}

/** Opens a link to a member and proves both keys. */
export async function dial(
  identity: Identity,
  peer: Member,
  channel: Channel,
  signal: AbortSignal,
): Promise<BoundedSocket> {
  return new DialAttempt(identity, peer, channel, signal).finish(identity, newSilenceLimit());
}

export class PeerDialer {
  link: BoundedSocket | undefined;
  private readonly stopping = new AbortController();
  private backoffAbort = new AbortController();
  private readonly silence = newSilenceLimit();
  /** The peer may just be far away, so one attempt that has had no answer stays open beside the new ones. */
  private overdue: DialAttempt | undefined;
  private readonly finished: Promise<void>;

  constructor(
    private readonly runtime: Runtime,
    private readonly replicaNumber: number,
    private readonly channel: Channel,
    private readonly listener: DialerListener,
  ) {
    this.finished = this.run();
  }

  /** The peer has just dialled us, so it is there. */
  skipBackoff(): void {
    this.backoffAbort.abort();
  }

  stop(): Promise<void> {
    this.stopping.abort();
    this.skipBackoff();
    this.link?.close('the replica is stopping');
    return this.finished;
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let backoffMs = MIN_BACKOFF_MS; !signal.aborted; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      const startMs = performance.now();
      const reason = await this.connectUntilClosed();
      if (signal.aborted) return;
      this.listener.onDown(reason);
      if (performance.now() - startMs > MAX_BACKOFF_MS) backoffMs = MIN_BACKOFF_MS;
      // The least backoff is never skipped, or a liar could keep us busy with handshakes.
      await sleep(MIN_BACKOFF_MS);
      await sleep(backoffMs - MIN_BACKOFF_MS, undefined, { signal: this.backoffAbort.signal }).catch(() => {});
      this.backoffAbort = new AbortController();
    }
  }

  private async connectUntilClosed(): Promise<string> {
    const { runtime, replicaNumber } = this;
    try {
      const attempt = await this.firstChallenged();
      this.link = await attempt.finish(runtime.identity, this.silence);
    } catch (error) {
      if (error instanceof OutdatedEpochError)
        runtime.guard(() => runtime.node.onTransitions(replicaNumber, error.transitions));
      return messageOf(error);
    }
    if (this.stopping.signal.aborted) this.link.close('the replica is stopping');
    else this.listener.onUp(this.link);
    const reason = await this.link.closed;
    this.link = undefined;
    return reason;
  }

  /** Gives the new attempt or the overdue one, and ends the other. */
  private async firstChallenged(): Promise<DialAttempt> {
    const { identity } = this.runtime;
    // Looked up each time, since an address can change.
    const peer = identity.cluster.allReplicas[this.replicaNumber] as Member;
    const fresh = new DialAttempt(identity, peer, this.channel, this.stopping.signal);
    let timer: NodeJS.Timeout | undefined;
    const first = await new Promise<DialAttempt | undefined>((resolve, reject) => {
      timer = setTimeout(() => resolve(undefined), REPLICA_LIMITS.redialMs);
      fresh.challenged.then(() => resolve(fresh), reject);
      // Its failure says nothing new.
      const { overdue } = this;
      overdue?.challenged.then(() => overdue.hasEnded || resolve(overdue), ignore);
    }).finally(() => clearTimeout(timer));
    if (first === undefined) {
      if (this.overdue === undefined || this.overdue.hasEnded) this.overdue = fresh;
      else fresh.abort();
      throw new Error(`it did not answer within ${REPLICA_LIMITS.redialMs} ms`);
    }
    (first === fresh ? this.overdue : fresh)?.abort();
    this.overdue = undefined;
    return first;
  }
}

function ignore(): void {}
