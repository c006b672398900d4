// One watch: a chain of polls, each starting where the span that a majority signed for the last one ended.
import {
  ClientMessage,
  type ErrorCode,
  type EventSpan,
  type KeyEvent,
  PollAnswer,
  type Position,
  pollHash,
  printable,
  type Reply,
  type SignedWatch,
  StrongKvError,
  type Turn,
} from '@strongkv/wire';
import { CompactedError, unavailable } from '../../errors.js';
import { CLIENT_LIMITS } from '../../limits.js';
import type { EpochContext } from '../requests/inflight-request.js';
import { UNREADABLE } from '../requests/no-result-errors.js';
import { PollVote } from './poll-vote.js';
import type { Semaphore } from './semaphore.js';

/** Every event after the span before, up to the end of `revision`. It may have none, and never splits a revision. */
export interface Span {
  readonly events: readonly KeyEvent[];
  readonly revision: number;
  /** The answer to `askTurn`. It holds at `revision` or at a later one, up to which the key has had no event. */
  readonly turn?: Turn;
}

export interface SpanListener {
  /** False pauses the watch, until `resume`. */
  onSpan(span: Span): boolean;
  /** Called at most once, and not after `close`. */
  onEnd(error: StrongKvError): void;
}

/** What the watches of one client share. */
export interface WatchContext {
  readonly context: EpochContext;
  /** A revision that the store has surely reached. */
  readonly reached: number;
  /** A watch holds all events of a revision before it gives any, so only a few gather a large one at once. */
  readonly largeRevisions: Semaphore;
  sendToAll(frame: Uint8Array): void;
  /** Sends it with the client's next frames. It replaces any frame that this watch has queued. */
  sendSoon(id: number, frame: Uint8Array): void;
  forget(id: number): void;
}

/** About what an event's objects take, beside its bytes. */
const EVENT_OVERHEAD_BYTES = 512;

export function weightOf(events: readonly KeyEvent[]): number {
  let weight = 0;
  for (const { entry, previous } of events) {
    weight += EVENT_OVERHEAD_BYTES + entry.key.length + entry.value.length + (previous?.value.length ?? 0);
  }
  return weight;
}

const NO_ROOM = {
  message: 'the replicas are at their limit of watches: close some, or watch a prefix in place of many keys',
  reason: 'too-many-watches',
};

export class WatchPoller {
  private readonly opening: Uint8Array;
  private position: Position;
  /** The events so far of the revision that `position` lies within. */
  private partial: KeyEvent[] = [];
  private partialWeight = 0;
  /** Undefined while paused. */
  private vote: PollVote | undefined;
  /** A span is due as soon as it can reach this revision, even an empty one. */
  private awaited = 0;
  private readonly refusers = new Set<number>();
  private isClosed = false;

  constructor(
    private readonly shared: WatchContext,
    private readonly signed: SignedWatch,
    private readonly hash: Uint8Array,
    private readonly listener: SpanListener,
    private readonly progressMs: number = CLIENT_LIMITS.watchProgressMs,
    private wantsTurn = false,
  ) {
    this.opening = ClientMessage.encode({ type: 'watch', ...signed });
    this.position = { revision: signed.watch.firstRevision, index: 0 };
    shared.sendToAll(this.opening);
    this.ask();
  }

  resume(): void {
    if (this.vote || this.isClosed) return;
    if (this.partialWeight <= CLIENT_LIMITS.watchAheadBytes || this.shared.largeRevisions.take(this)) this.ask();
  }

  restart(): void {
    this.refusers.clear();
    if (this.vote) this.ask();
  }

  /** Asks for spans up to this revision without waiting for an event. The store must have reached it. */
  reach(revision: number): void {
    this.awaited = Math.max(this.awaited, revision);
    if (this.vote?.poll.wait && this.awaited >= this.position.revision) this.ask();
  }

  /** For a watch of one key in a lock's queue, from feature version 2 on. One span will have a `turn`. */
  askTurn(): void {
    this.wantsTurn = true;
    if (this.vote?.poll.wait) this.ask();
  }

  close(): void {
    if (this.isClosed) return;
    const { id } = this.signed.watch;
    this.isClosed = true;
    this.vote = undefined;
    this.partial = [];
    this.shared.forget(id);
    this.shared.largeRevisions.giveUp(this);
    this.shared.sendSoon(id, ClientMessage.encode({ type: 'unwatch', id }));
  }

  fail(error: StrongKvError): void {
    if (this.isClosed) return;
    this.close();
    this.listener.onEnd(error);
  }

  /** A new link knows nothing of the watch. */
  openOn(replica: number): void {
    const { ports, replicas } = this.shared.context;
    this.refusers.delete(replica);
    if (!replicas.isUp(replica)) return;
    ports.send(replica, this.opening);
    if (this.vote) ports.send(replica, ClientMessage.encode({ type: 'poll', ...this.vote.poll }));
  }

  onRefusal(replica: number): void {
    const { members, quorums } = this.shared.context.cluster;
    this.refusers.add(replica);
    if (members.length - this.refusers.size < quorums.majority) this.fail(unavailable(NO_ROOM));
  }

  onReply(replica: number, reply: Reply): void {
    if (!this.vote?.add(replica, reply)) return;
    this.vote = undefined;
    const answer = answerOf(reply);
    if (!answer) this.fail(unavailable(UNREADABLE));
    else if (answer.type === 'span') this.onSpan(answer);
    else if (answer.type === 'turn') this.onTurn({ isFirst: answer.isFirst });
    else if (answer.type === 'compacted') this.fail(new CompactedError(this.position.revision, answer.revision));
    else this.fail(new StrongKvError(answer.code as ErrorCode, printable(answer.message), { reason: answer.reason }));
  }

  review(nowMs: number): void {
    const { vote, shared } = this;
    for (const replica of [...this.refusers]) this.openOn(replica);
    if (!vote) return;
    // On quiet keys the position must still move, or a replica that restarts would find it compacted.
    const isStale = nowMs - vote.sentAtMs >= this.progressMs && shared.reached >= this.position.revision;
    if (vote.poll.wait && isStale) this.reach(shared.reached);
    else if (vote.hasHeardMajority) this.askAgain(vote);
  }

  /**
   * Honest replicas differ only while a compaction, a grant or an epoch has reached some of them, or because some
   * remember that compacted revisions were quiet. Time mends the first, and opening the watch anew the second.
   */
  private askAgain(vote: PollVote): void {
    if (++vote.repeats > CLIENT_LIMITS.pollRepeats) this.shared.sendToAll(this.opening);
    this.shared.sendToAll(ClientMessage.encode({ type: 'poll', ...vote.poll }));
  }

  private ask(): void {
    this.shared.sendToAll(this.nextPoll());
  }

  private nextPoll(): Uint8Array {
    const { shared, position: from, awaited } = this;
    const through = Math.max(shared.reached, awaited);
    const wait = awaited < from.revision;
    const poll = { id: this.signed.watch.id, from, through, wait, ...(wait && this.wantsTurn && { wantsTurn: true }) };
    this.vote = new PollVote(shared.context, poll, pollHash(this.hash, poll), shared.context.ports.now());
    return ClientMessage.encode({ type: 'poll', ...poll });
  }

  /** The next poll can wait, since a holder that lets go at once has no use for it. */
  private onTurn(turn: Turn): void {
    this.wantsTurn = false;
    const hasRoom = this.listener.onSpan({ events: [], revision: this.position.revision - 1, turn });
    if (hasRoom && !this.isClosed && !this.vote) this.shared.sendSoon(this.signed.watch.id, this.nextPoll());
  }

  private onSpan({ events, next }: EventSpan): void {
    const hasEndedRevision = next.revision > this.position.revision;
    this.position = next;
    if (!hasEndedRevision) {
      this.partial.push(...events);
      this.partialWeight += weightOf(events);
      return this.resume();
    }
    const whole = events.findLastIndex(({ entry }) => entry.modRevision < next.revision) + 1;
    const span = { events: this.partial.concat(events.slice(0, whole)), revision: next.revision - 1 };
    this.partial = events.slice(whole);
    this.partialWeight = weightOf(this.partial);
    this.shared.largeRevisions.giveUp(this);
    if (this.listener.onSpan(span)) this.resume();
  }
}

function answerOf(reply: Reply): PollAnswer | undefined {
  try {
    return PollAnswer.decode(reply.outcomes);
  } catch {
    return undefined;
  }
}
