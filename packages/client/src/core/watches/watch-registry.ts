// The watches of one client. They use no lane and no window of calls, so they hold up neither calls nor each other.
import {
  ClientMessage,
  copyBytes,
  type KeyRange,
  LIMITS,
  type ReplicaMessage,
  type SpanReply,
  type StrongKvError,
  signWatch,
  spanWeight,
  watchHash,
} from '@strongkv/wire';
import { CLIENT_LIMITS } from '../../limits.js';
import type { ClientIdentity } from '../ports.js';
import type { Surroundings } from '../requests/inflight-request.js';
import { Semaphore } from './semaphore.js';
import { type SpanListener, type WatchCommons, WatchPoller } from './watch-poller.js';

export interface SpanQuery {
  readonly range: KeyRange;
  /** At least 1. It may lie in the future. */
  readonly fromRevision: number;
  readonly previous: boolean;
  /** How long it waits for an event before it settles for an empty span. */
  readonly progressMs?: number;
  /** As if `askTurn` were called at once. */
  readonly wantsTurn?: boolean;
}

export class WatchRegistry implements WatchCommons {
  reached = 0;
  dueAtMs = Infinity;
  readonly largeRevisions = new Semaphore(CLIENT_LIMITS.largeRevisions);
  private readonly followers = new Map<number, WatchPoller>();
  /** The highest revision that each replica has claimed. */
  private readonly claims = new Map<number, number>();
  private readonly unreportedWeight = new Map<number, number>();
  /** At most one frame for each watch, until the client's next deferred step. */
  private readonly unsent = new Map<number, Uint8Array>();
  private nextId = 1;
  private reviewByMs = 0;

  constructor(
    private readonly identity: ClientIdentity,
    public around: Surroundings,
    /** Has `flush` called soon. */
    private readonly flushSoon: () => void,
  ) {}

  open({ range, fromRevision, previous, progressMs, wantsTurn }: SpanQuery, listener: SpanListener): WatchPoller {
    const { cluster, session, signer } = this.identity;
    const watch = {
      id: this.nextId++,
      range: { start: copyBytes(range.start), end: copyBytes(range.end) },
      firstRevision: fromRevision,
      wantPrevious: previous,
    };
    const hash = watchHash(cluster.id, session, watch);
    const follower = new WatchPoller(this, signWatch(watch, hash, signer), hash, listener, progressMs, wantsTurn);
    if (this.followers.size === 0) this.reviewByMs = this.around.ports.now() + CLIENT_LIMITS.congestedTimeoutMs;
    this.followers.set(watch.id, follower);
    this.dueAtMs = Math.min(this.dueAtMs, this.around.ports.now() + CLIENT_LIMITS.watchReviewMs);
    return follower;
  }

  forget(id: number): void {
    this.followers.delete(id);
  }

  failAll(error: StrongKvError): void {
    for (const follower of this.followers.values()) follower.fail(error);
  }

  sendToAll(frame: Uint8Array): void {
    this.flush();
    this.broadcast(frame);
  }

  sendSoon(id: number, frame: Uint8Array): void {
    this.unsent.set(id, frame);
    this.flushSoon();
  }

  flush(): void {
    for (const frame of this.unsent.values()) this.broadcast(frame);
    this.unsent.clear();
  }

  /** In a new epoch the replicas are numbered anew, and only the new members' votes count. */
  restart(around: Surroundings): void {
    this.around = around;
    this.claims.clear();
    this.unreportedWeight.clear();
    for (const follower of this.followers.values()) follower.restart();
  }

  onLinkChange(replica: number): void {
    this.unreportedWeight.delete(replica);
    for (const follower of this.followers.values()) follower.openOn(replica);
  }

  receive(replica: number, message: ReplicaMessage): void {
    if (message.type === 'status') this.noteClaim(replica, message.revision);
    else if (message.type === 'span') this.onSpan(replica, message);
    else if (message.type === 'watchRefused') this.followers.get(message.id)?.onRefusal(replica);
  }

  tick(nowMs: number): void {
    if (nowMs < this.dueAtMs) return;
    this.dueAtMs = this.followers.size > 0 ? nowMs + CLIENT_LIMITS.watchReviewMs : Infinity;
    // A review asks again for spans that may be on their way. A line that never drains must not put it off for good.
    if (this.around.congestion.isDraining(nowMs) && nowMs < this.reviewByMs) return;
    this.reviewByMs = nowMs + CLIENT_LIMITS.congestedTimeoutMs;
    for (const follower of this.followers.values()) follower.review(nowMs);
  }

  private broadcast(frame: Uint8Array): void {
    const { cluster, roster, ports } = this.around;
    for (const replica of cluster.members.keys()) if (roster.isUp(replica)) ports.send(replica, frame);
  }

  private onSpan(replica: number, { id, reply, revision }: SpanReply): void {
    const weight = (this.unreportedWeight.get(replica) ?? 0) + spanWeight(reply);
    const isWorthReporting = weight >= LIMITS.spanWindowBytes / 4;
    this.unreportedWeight.set(replica, isWorthReporting ? 0 : weight);
    if (isWorthReporting) this.around.ports.send(replica, ClientMessage.encode({ type: 'spansRead', weight }));
    this.noteClaim(replica, revision);
    this.followers.get(id)?.onReply(replica, reply);
  }

  /** The (t+1)-th highest claim: liars can neither raise it above every honest one, nor hold it below them all. */
  private noteClaim(replica: number, revision: number): void {
    if (revision <= (this.claims.get(replica) ?? 0)) return;
    this.claims.set(replica, revision);
    this.reached = [...this.claims.values()].sort((a, b) => b - a)[this.around.cluster.faults] ?? 0;
  }
}
