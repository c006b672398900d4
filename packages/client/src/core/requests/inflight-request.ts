// One signed request on its way: sending it, sending it again, and collecting what the replicas say.
import {
  ClientMessage,
  type Cluster,
  type Refusal,
  type RefusalReason,
  type Reply,
  type SignedRequest,
} from '@strongkv/wire';
import { CLIENT_LIMITS, delayMs } from '../../limits.js';
import type { Expiry } from '../block-time-estimator.js';
import type { MajorityCongestion } from '../majority-congestion.js';
import type { ClientPorts, Votes } from '../ports.js';
import type { ReplicaTracker } from '../replica-tracker.js';
import type { Call, CallBatcher } from './call-batcher.js';
import { type CheckReply, ReplyVote } from './reply-vote.js';

export interface EpochContext {
  readonly cluster: Cluster;
  readonly ports: ClientPorts;
  readonly replicas: ReplicaTracker;
  readonly congestion: MajorityCongestion;
  readonly checkReply: CheckReply;
}

export interface SentRequest {
  /** The request's hash, as a byte string. */
  readonly key: string;
  readonly signed: SignedRequest;
  readonly sequence: number;
  readonly batcher: CallBatcher;
  /** In the order of the request's commands. */
  readonly calls: readonly Call[];
  readonly sentAtMs: number;
  readonly expiry: Expiry;
}

interface Delivery {
  readonly replica: number;
  resendAtMs: number;
  silences: number;
  refusals: number;
  refusal: RefusalReason | undefined;
  /** It came after the request last left. */
  isRefusalNew: boolean;
}

/** The request in one mode. A read that falls back to the log starts a second. */
interface Attempt {
  readonly ordered: boolean;
  readonly frame: Uint8Array;
  readonly vote: ReplyVote;
  readonly deliveries: readonly Delivery[];
}

const REFUSALS: Record<RefusalReason, string> = {
  BUSY: 'it is busy',
  BLOCK_FULL: 'it is busy',
  EXPIRED: 'by its clock the request has expired',
  NEEDS_ORDER: 'it cannot answer yet',
  UNKNOWN_KEY: 'it does not know this key',
  TOO_EARLY: "by its clock the request's expiry is too far ahead",
  RELEASED: 'it says that the request was given up',
};

export class InflightRequest {
  /** The calls that still want an answer. */
  openCalls: number;
  /** When the request should have expired, by our monotonic clock. Block time may say otherwise. */
  endsAtMs: number;
  private attempt: Attempt;
  /** When each replica first responded to the read that skips the log, in that order. */
  private readonly respondedAtMs = new Map<number, number>();

  constructor(
    private context: EpochContext,
    readonly sent: SentRequest,
  ) {
    const { cluster, replicas } = context;
    const { batcher, calls, sentAtMs, expiry } = sent;
    const prompt = cluster.members.filter((_, replica) => replicas.isPrompt(replica, sentAtMs)).length;
    this.openCalls = calls.length;
    this.endsAtMs = expiry.expiresAtMs - expiry.offsetMs;
    this.attempt = this.begin(batcher.kind !== 'read' || prompt < cluster.quorums.unordered, sentAtMs);
  }

  get dueAtMs(): number {
    const { ordered, deliveries } = this.attempt;
    if (!ordered) return Math.min(this.fallBackAtMs, this.endsAtMs);
    return deliveries.reduce((due, { resendAtMs }) => Math.min(due, resendAtMs), this.endsAtMs);
  }

  get hasReplies(): boolean {
    return this.attempt.vote.lead > 0;
  }

  countRefusals(...reasons: RefusalReason[]): number {
    return this.attempt.deliveries.filter(({ refusal }) => refusal && reasons.includes(refusal)).length;
  }

  /** Why a reachable replica has not helped. */
  problemOf(replica: number): string {
    const refusal = this.attempt.deliveries[replica]?.refusal;
    if (refusal) return REFUSALS[refusal];
    return this.attempt.vote.hasHeard(replica) ? 'it answered, but too few agree' : 'connected, but no answer';
  }

  /** Gives the votes if this reply completes a quorum. */
  onReply(replica: number, reply: Reply, nowMs: number): Votes | undefined {
    const { ordered, vote, deliveries } = this.attempt;
    const delivery = deliveries[replica];
    if (!delivery || reply.ordered !== ordered || reply.epoch !== this.context.cluster.epoch) return undefined;
    if (!ordered) this.noteResponse(replica, nowMs);
    delivery.refusal = undefined;
    delivery.isRefusalNew = false;
    // A write has one answer. A read may have to run again, before a majority has answered at one height.
    if (this.sent.batcher.writes) delivery.resendAtMs = Infinity;
    const votes = vote.add(replica, reply);
    if (!votes) this.fallBackIfHopeless(nowMs);
    return votes;
  }

  onRefusal(replica: number, { ordered, reason }: Refusal, nowMs: number): void {
    const delivery = this.attempt.deliveries[replica];
    if (!delivery || ordered !== this.attempt.ordered) return;
    if (!ordered) this.noteResponse(replica, nowMs);
    const wasRefusedAsExpired = this.isRefusedAsExpired;
    delivery.refusal = reason;
    if (this.sent.batcher.writes && this.isRefusedAsExpired && !wasRefusedAsExpired) this.endsAtMs = nowMs;
    delivery.isRefusalNew = true;
    const retryAtMs = nowMs + delayMs(CLIENT_LIMITS.resendAfterRefusal, delivery.refusals++);
    delivery.resendAtMs = Math.min(delivery.resendAtMs, retryAtMs);
    this.fallBackIfHopeless(nowMs);
  }

  /** Votes of different epochs do not add up. No link is up yet, so a read cannot count on any, and takes the log. */
  restart(context: EpochContext, nowMs: number): void {
    this.context = context;
    this.attempt = this.begin(true, nowMs);
  }

  /** What was on the old link is lost, in both directions. */
  onLinkChange(replica: number, nowMs: number): void {
    const delivery = this.attempt.deliveries[replica];
    if (delivery) this.deliver(this.attempt.frame, delivery, nowMs);
    this.fallBackIfHopeless(nowMs);
  }

  tick(nowMs: number): void {
    const { ordered, frame, deliveries } = this.attempt;
    if (ordered) {
      for (const delivery of deliveries) if (nowMs >= delivery.resendAtMs) this.resend(frame, delivery, nowMs);
    } else if (nowMs >= this.fallBackAtMs) {
      const awaited = this.awaited(nowMs);
      // When nobody at all has answered, the delay is more likely our own.
      if (this.hasReplies) for (const { replica } of awaited) this.context.replicas.markLate(replica, nowMs);
      this.attempt = this.begin(true, nowMs);
    }
  }

  /**
   * The log would only send the same answers over the same links again. So a read gives a majority time to respond,
   * and then waits for a congested link, though only for as long again as the majority took: it may be a liar's.
   */
  private get fallBackAtMs(): number {
    const { cluster, congestion } = this.context;
    const { sentAtMs } = this.sent;
    const waitMs = 2 * cluster.deltaMs;
    const silent = [...cluster.members.keys()].filter((replica) => !this.respondedAtMs.has(replica));
    const congestedAtMs = Math.max(sentAtMs, ...silent.map((replica) => congestion.of(replica).atMs));
    const { majorityAtMs } = this;
    if (majorityAtMs === undefined) return congestedAtMs + Math.max(waitMs, CLIENT_LIMITS.resendAfterSilence.firstMs);
    const asLongAgainMs = Math.min(2 * majorityAtMs - sentAtMs, Math.max(majorityAtMs, congestedAtMs) + waitMs);
    return Math.max(sentAtMs + waitMs, asLongAgainMs);
  }

  private get isRefusedAsExpired(): boolean {
    return this.context.replicas.barsMajority(this.countRefusals('EXPIRED'));
  }

  private get majorityAtMs(): number | undefined {
    return [...this.respondedAtMs.values()][this.context.cluster.quorums.majority - 1];
  }

  private begin(ordered: boolean, nowMs: number): Attempt {
    const { cluster, checkReply } = this.context;
    const frame = ClientMessage.encode({ type: 'submit', request: this.sent.signed, ordered });
    const deliveries = cluster.members.map(
      (_, replica): Delivery => ({
        replica,
        resendAtMs: Infinity,
        silences: 0,
        refusals: 0,
        refusal: undefined,
        isRefusalNew: false,
      }),
    );
    for (const delivery of deliveries) this.deliver(frame, delivery, nowMs);
    const vote = new ReplyVote(ordered ? cluster.quorums.majority : cluster.quorums.unordered, checkReply);
    return { ordered, frame, vote, deliveries };
  }

  /** Silence means nothing while the request or its answer may still be moving. A refusal shows that neither is. */
  private resend(frame: Uint8Array, delivery: Delivery, nowMs: number): void {
    const { congestion } = this.context;
    if (!delivery.isRefusalNew) {
      const silenceMs = delayMs(CLIENT_LIMITS.resendAfterSilence, delivery.silences);
      // What took long to arrive is worth as long a wait.
      const { atMs, lagMs } = congestion.of(delivery.replica);
      if (congestion.isDraining(nowMs) || nowMs < atMs + Math.max(silenceMs, lagMs)) {
        delivery.resendAtMs = nowMs + silenceMs;
        return;
      }
    }
    if (!delivery.refusal) delivery.silences++;
    this.deliver(frame, delivery, nowMs);
  }

  private deliver(frame: Uint8Array, delivery: Delivery, nowMs: number): void {
    const { replicas, ports } = this.context;
    const isUp = replicas.isUp(delivery.replica);
    delivery.isRefusalNew = false;
    delivery.resendAtMs = isUp ? nowMs + delayMs(CLIENT_LIMITS.resendAfterSilence, delivery.silences) : Infinity;
    if (isUp) ports.send(delivery.replica, frame);
  }

  private noteResponse(replica: number, nowMs: number): void {
    if (this.respondedAtMs.has(replica)) return;
    const majorityAtMs = this.majorityAtMs ?? nowMs;
    this.respondedAtMs.set(replica, nowMs);
    this.context.replicas.noteLag(replica, nowMs - majorityAtMs, nowMs);
  }

  private fallBackIfHopeless(nowMs: number): void {
    const { ordered, vote } = this.attempt;
    if (!ordered && vote.lead + this.awaited(nowMs).length < vote.quorum) this.attempt = this.begin(true, nowMs);
  }

  private awaited(nowMs: number): Delivery[] {
    const { vote, deliveries } = this.attempt;
    return deliveries.filter(
      ({ replica, refusal }) => !refusal && !vote.hasHeard(replica) && this.context.replicas.isPrompt(replica, nowMs),
    );
  }
}
