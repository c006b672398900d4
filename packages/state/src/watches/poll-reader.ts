// Answering a watch's poll. The answer depends on the poll and on history alone: neither on the replica's height, nor
// on how much of the search for the first event it could skip. A turn is the exception: a later event takes its place.
import type { Task } from '@strongkv/storage';
import {
  EMPTY,
  type EventSpan,
  type KeyChange,
  type KeyEvent,
  type Poll,
  type PollAnswer,
  type Position,
  StrongKvError,
  toByteString,
  type Watch,
} from '@strongkv/wire';
import { loadCaller } from '../access/permissions.js';
import { failure } from '../execution/response.js';
import {
  entryAfter,
  entryBefore,
  type NamedChange,
  type NamedRevision,
  type RevisionCache,
} from '../history/change-log.js';
import { entryBytes } from '../kv/entry-sizes.js';
import { contains, type KeySpan, overlaps, prefixSpan, spanOf } from '../kv/key-span.js';
import { checkRangeForm } from '../kv/validate.js';
import { STATE_LIMITS, WORK } from '../limits.js';
import { ENDS, LockQueueIndex, queueKey, watchedQueue } from '../locks/queue-index.js';
import type { Head } from '../rows/head.js';
import { PendingState } from '../rows/pending-state.js';

/** Revisions, both included, that hold no event of a watch. Knowing them, a replica needs none of their history. */
export interface QuietRange {
  readonly from: number;
  readonly through: number;
}

export interface PollQuery {
  readonly clientKey: Uint8Array;
  readonly watch: Watch;
  readonly poll: Poll;
  readonly quiet: QuietRange;
}

export type PollResult = { readonly quiet: QuietRange } & (
  | { readonly type: 'answer'; readonly answer: PollAnswer }
  /** The answer needs a revision that this replica has yet to reach. */
  | { readonly type: 'behind'; readonly revision: number }
  /** Nothing has happened yet. */
  | { readonly type: 'idle' }
  /** The search has used up its work. Asked again with `quiet`, it goes on. */
  | { readonly type: 'unfinished' }
);

/** Never scans, and does bounded work, so it can run at once between two blocks. */
export function* answerPoll(head: Head, revisions: RevisionCache, query: PollQuery): Task<PollResult> {
  const state = new PendingState(head);
  try {
    yield* authorize(state, query);
  } catch (error) {
    if (!(error instanceof StrongKvError)) throw error;
    const { code, message, reason = '' } = error;
    return { type: 'answer', answer: { type: 'failure', code, message, reason }, quiet: query.quiet };
  }
  const finding = yield* new WatchPollReader(state, revisions, query).read();
  return finding.type === 'idle' && query.poll.wantsTurn ? yield* findTurn(state, query, finding.quiet) : finding;
}

/** For a key that has had no event from the poll's position up to the head. */
function* findTurn(state: PendingState, { watch, poll }: PollQuery, quiet: QuietRange): Task<PollResult> {
  // In a state from before that position, the key may not be the one that the client knows.
  const knownAt = poll.from.revision - 1;
  if (state.head.revision < knownAt) return { type: 'behind', revision: knownAt, quiet };
  const prefix = watchedQueue(watch.range);
  const ends = prefix && (yield* new LockQueueIndex(state, prefix).linksOf(ENDS));
  if (!prefix || !ends) return { type: 'answer', answer: { type: 'turn', isFirst: false }, quiet };
  const isFirst = queueKey(prefix, ends.behind) === toByteString(watch.range.start);
  return isFirst ? { type: 'answer', answer: { type: 'turn', isFirst }, quiet } : { type: 'idle', quiet };
}

function* authorize(state: PendingState, { clientKey, watch, poll }: PollQuery): Task<void> {
  const caller = yield* loadCaller(state, clientKey);
  if (caller.grants.length === 0) throw failure('revoked', "this key's access was revoked: ask an admin for a grant");
  checkRangeForm(watch.range);
  caller.require('READ', spanOf(watch.range));
  const queue = poll.wantsTurn && watchedQueue(watch.range);
  if (queue) caller.require('READ', prefixSpan(queue));
}

const startOf = (revision: number): Position => ({ revision, index: 0 });
const workOf = ({ changes, parts }: NamedRevision): number => WORK.watchedRevision + changes.length + parts.length;

/** A span as it is being filled. */
interface Filling {
  readonly events: KeyEvent[];
  bytes: number;
  work: number;
}

class WatchPollReader {
  private readonly keys: KeySpan;

  constructor(
    private readonly state: PendingState,
    private readonly revisions: RevisionCache,
    private readonly query: PollQuery,
  ) {
    this.keys = spanOf(query.watch.range);
  }

  *read(): Task<PollResult> {
    const { head } = this.state;
    const { from, through, wait } = this.query.poll;
    const isOpenEnded = wait && from.index === 0;
    const needed = isOpenEnded ? through : Math.max(through, from.revision);
    const last = isOpenEnded ? Infinity : needed;

    let quiet = this.quietAtStart();
    if (quiet.through < last && Math.max(quiet.through + 1, from.revision) < head.compactRevision) {
      return { type: 'answer', answer: { type: 'compacted', revision: head.compactRevision }, quiet };
    }
    if (head.revision < needed) return { type: 'behind', revision: needed, quiet };
    if (from.index > 0) return { type: 'answer', answer: yield* this.collect(from, needed), quiet };

    for (let work = 0; quiet.through < Math.min(last, head.revision); ) {
      if (work >= STATE_LIMITS.spanWork) return { type: 'unfinished', quiet };
      const revision = quiet.through + 1;
      const logged = yield* this.revisions.at(revision);
      if (this.mayConcern(logged)) {
        return { type: 'answer', answer: yield* this.collect(startOf(revision), Math.max(needed, revision)), quiet };
      }
      work += workOf(logged);
      quiet = { from: quiet.from, through: revision };
    }
    if (isOpenEnded) return { type: 'idle', quiet };
    return { type: 'answer', answer: { type: 'span', events: [], next: startOf(last + 1) }, quiet };
  }

  /** What is known of the revisions from the poll's on. */
  private quietAtStart(): QuietRange {
    const { quiet, poll } = this.query;
    const { revision, index } = poll.from;
    const applies = index === 0 && quiet.from <= revision && revision <= quiet.through;
    return applies ? quiet : { from: revision, through: revision - 1 };
  }

  /** A part counts by its bounds alone, since to read them all is too much work. So a span may come out empty. */
  private mayConcern({ changes, parts }: NamedRevision): boolean {
    return changes.some(({ name }) => contains(this.keys, name)) || parts.some((part) => overlaps(this.keys, part));
  }

  /** The limits count from the first event, which is where every replica starts, whatever it knew. */
  private *collect(first: Position, last: number): Task<{ type: 'span' } & EventSpan> {
    const span: Filling = { events: [], bytes: 0, work: 0 };
    const { events } = span;
    let { revision } = first;
    for (; revision <= last && span.work < STATE_LIMITS.spanWork; revision++) {
      const logged = yield* this.revisions.at(revision);
      const from = revision === first.revision ? first : startOf(revision);
      const index = yield* logged.parts.length > 0
        ? this.addParts(span, from, logged)
        : this.add(span, from, logged.changes);
      if (index !== undefined) return { type: 'span', events, next: { revision, index } };
      span.work += workOf(logged);
    }
    return { type: 'span', events, next: startOf(revision) };
  }

  /** Gives the index of the change at which the span was full, if it was. */
  private *add(span: Filling, from: Position, changes: readonly NamedChange[], offset = 0): Task<number | undefined> {
    const { spanBytes, spanEvents } = STATE_LIMITS;
    const { events } = span;
    for (let index = Math.max(from.index, offset); index < offset + changes.length; index++) {
      const change = changes[index - offset];
      if (!change || !contains(this.keys, change.name)) continue;
      const event = yield* this.eventOf(from.revision, change);
      span.bytes += entryBytes(event.entry) + (event.previous ? entryBytes(event.previous) : 0);
      if (events.length === spanEvents || (events.length > 0 && span.bytes > spanBytes)) return index;
      events.push(event);
    }
    return undefined;
  }

  private *addParts(span: Filling, from: Position, { parts }: NamedRevision): Task<number | undefined> {
    let end = 0;
    for (const [number, part] of parts.entries()) {
      const offset = end;
      end += part.changes;
      if (end <= from.index || !overlaps(this.keys, part)) continue;
      if (span.work >= STATE_LIMITS.spanWork) return offset;
      const index = yield* this.add(span, from, yield* this.revisions.partAt(from.revision, number), offset);
      if (index !== undefined) return index;
      span.work += part.changes;
    }
    return undefined;
  }

  private *eventOf(revision: number, change: KeyChange): Task<KeyEvent> {
    const { key, deleted } = change;
    const written = yield* entryAfter(this.state, revision, change);
    const entry = written ?? { key, value: EMPTY, createRevision: 0, modRevision: revision, version: 0, lease: 0n };
    const previous = this.query.watch.wantPrevious && (yield* entryBefore(this.state, revision, change));
    return previous ? { deleted, entry, previous } : { deleted, entry };
  }
}
