// The watches of one client. They are not batched with calls, so they hold up neither calls nor each other.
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
import type { EpochContext } from '../requests/inflight-request.js';
import { Semaphore } from './semaphore.js';
import { type SpanListener, type WatchContext, WatchPoller } from './watch-poller.js';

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

export class WatchRegistry implements WatchContext {
  reached = 0;
  dueAtMs = Infinity;
  readonly largeRevisions = new Semaphore(CLIENT_LIMITS.largeRevisions);
  private readonly pollers = new Map<number, WatchPoller>();
  /** The highest revision that each replica has claimed. */
  private readonly claims = new Map<number, number>();
  private readonly unreportedWeight = new Map<number, number>();
  /** At most one frame for each watch, until the client's next deferred step. */
  private readonly unsent = new Map<number, Uint8Array>();
  private nextId = 1;
  private reviewByMs = 0;

  constructor(
    private readonly identity: ClientIdentity,
    public context: EpochContext,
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
    const poller = new WatchPoller(this, signWatch(watch, hash, signer), hash, listener, progressMs, wantsTurn);
    if (this.pollers.size === 0) this.reviewByMs = this.context.ports.now() + CLIENT_LIMITS.congestedTimeoutMs;
    this.pollers.set(watch.id, poller);
    this.dueAtMs = Math.min(this.dueAtMs, this.context.ports.now() + CLIENT_LIMITS.watchReviewMs);
    return poller;
  }

  forget(id: number): void {
    this.pollers.delete(id);
  }

  failAll(error: StrongKvError): void {
    for (const poller of this.pollers.values()) poller.fail(error);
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
  restart(context: EpochContext): void {
    this.context = context;
    this.claims.clear();
    this.unreportedWeight.clear();
    for (const poller of this.pollers.values()) poller.restart();
  }

  onLinkChange(replica: number): void {
    this.unreportedWeight.delete(replica);
    for (const poller of this.pollers.values()) poller.openOn(replica);
  }

  receive(replica: number, message: ReplicaMessage): void {
    if (message.type === 'status') this.noteClaim(replica, message.revision);
    else if (message.type === 'span') this.onSpan(replica, message);
    else if (message.type === 'watchRefused') this.pollers.get(message.id)?.onRefusal(replica);
  }

  tick(nowMs: number): void {
    if (nowMs < this.dueAtMs) return;
    this.dueAtMs = this.pollers.size > 0 ? nowMs + CLIENT_LIMITS.watchReviewMs : Infinity;
    // A review asks again for spans that may be on their way. A line that never drains must not put it off for good.
    if (this.context.congestion.isDraining(nowMs) && nowMs < this.reviewByMs) return;
    this.reviewByMs = nowMs + CLIENT_LIMITS.congestedTimeoutMs;
    for (const poller of this.pollers.values()) poller.review(nowMs);
  }

  private broadcast(frame: Uint8Array): void {
    const { cluster, replicas, ports } = this.context;
    for (const replica of cluster.members.keys()) if (replicas.isUp(replica)) ports.send(replica, frame);
  }

  private onSpan(replica: number, { id, reply, revision }: SpanReply): void {
    const weight = (this.unreportedWeight.get(replica) ?? 0) + spanWeight(reply);
    const isWorthReporting = weight >= LIMITS.spanWindowBytes / 4;
    this.unreportedWeight.set(replica, isWorthReporting ? 0 : weight);
    if (isWorthReporting) this.context.ports.send(replica, ClientMessage.encode({ type: 'spansRead', weight }));
    this.noteClaim(replica, revision);
    this.pollers.get(id)?.onReply(replica, reply);
  }

  /** The (t+1)-th highest claim: liars can neither raise it above every honest one, nor hold it below them all. */
  private noteClaim(replica: number, revision: number): void {
    if (revision <= (this.claims.get(replica) ?? 0)) return;
    this.claims.set(replica, revision);
    this.reached = [...this.claims.values()].sort((a, b) => b - a)[this.context.cluster.faults] ?? 0;
  }
}
