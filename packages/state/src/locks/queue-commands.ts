// Reading a lock's queue, at a cost that does not depend on its length.
import type { Task } from '@strongkv/storage';
import {
  EMPTY,
  type Entry,
  fromByteString,
  invariant,
  type QueueLinks,
  type QueueQuery,
  type Result,
  type Role,
  toByteString,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { failure } from '../execution/response.js';
import { loadLiveEntry } from '../kv/entries.js';
import { iterateKeys } from '../kv/key-iterators.js';
import { keySpan, prefixSpan } from '../kv/key-span.js';
import { mayBeDeleted } from '../kv/pending-deletes.js';
import { checkRangeForm } from '../kv/validate.js';
import { STATE_LIMITS } from '../limits.js';
import { ENDS, LockQueueIndex, queueKey, queueOf } from './queue-index.js';

export function* readQueue(context: CommandContext, query: QueueQuery): Task<Result> {
  const prefix = prefixOf(context, query, 'READ');
  const wanted =
    (yield* findInIndex(context, prefix, query.lease)) ??
    findInList(yield* scanQueue(context, prefix, STATE_LIMITS.unindexedQueueKeys), query.lease);
  const entries: Entry[] = [];
  for (const lease of wanted) {
    const name = queueKey(prefix, lease);
    const entry = yield* loadLiveEntry(context.state, name, fromByteString(name));
    invariant(entry, 'the members of a queue have their keys');
    entries.push(context.countReturned(query.lease === 0n ? entry : { ...entry, value: EMPTY }));
  }
  return { type: 'range', entries, count: entries.length, more: false };
}

export function* indexQueue(context: CommandContext, query: QueueQuery): Task<Result> {
  const prefix = prefixOf(context, query, 'WRITE');
  const index = new LockQueueIndex(context.state, prefix);
  if (!(yield* index.linksOf(ENDS))) {
    const leases = yield* scanQueue(context, prefix, Infinity);
    if (leases.length === 0) return { type: 'range', entries: [], count: 0, more: false };
    index.build(leases);
    context.state.markChanged();
  }
  return yield* readQueue(context, query);
}

function prefixOf({ caller }: CommandContext, { name }: QueueQuery, role: Role): string {
  checkRangeForm({ start: name, end: EMPTY });
  const prefix = `${toByteString(name)}/`;
  caller.require(role, prefixSpan(prefix));
  return prefix;
}

/** The leases whose keys answer the query. Undefined if the queue has no index. */
function* findInIndex(context: CommandContext, prefix: string, lease: bigint): Task<bigint[] | undefined> {
  const index = new LockQueueIndex(context.state, prefix);
  const ends = yield* index.linksOf(ENDS);
  if (!ends) return undefined;
  if (lease === 0n) return yield* nearestLive(context, prefix, ends.behind, 'behind');
  const links = yield* index.linksOf(lease);
  if (!links || !(yield* isLive(context, prefix, lease))) return [];
  return [...(yield* nearestLive(context, prefix, links.ahead, 'ahead')), lease];
}

/** Gives one lease or none. A key that a large delete has ended stays in the index until it is swept. */
function* nearestLive(context: CommandContext, prefix: string, first: bigint, side: keyof QueueLinks): Task<bigint[]> {
  const index = new LockQueueIndex(context.state, prefix);
  for (let lease = first; lease !== ENDS; ) {
    if (yield* isLive(context, prefix, lease)) return [lease];
    const links = yield* context.countRead(index.linksOf(lease));
    invariant(links, 'the links of a queue lead to its members');
    lease = links[side];
  }
  return [];
}

function* isLive(context: CommandContext, prefix: string, lease: bigint): Task<boolean> {
  const name = queueKey(prefix, lease);
  if (!mayBeDeleted(context.state.head, name, lease)) return true;
  return (yield* context.countRead(iterateKeys(context.state, keySpan(name)).next()))?.entry !== undefined;
}

function findInList(leases: readonly bigint[], lease: bigint): bigint[] {
  const position = lease === 0n ? 0 : leases.indexOf(lease);
  return leases.slice(Math.max(0, position - 1), position + 1);
}

/** The leases of the queue, oldest first. */
function* scanQueue(context: CommandContext, prefix: string, maxKeys: number): Task<bigint[]> {
  const keys = iterateKeys(context.state, prefixSpan(prefix), { expected: maxKeys + 1 });
  const members: Pick<Entry, 'lease' | 'createRevision'>[] = [];
  for (let count = 0; ; ) {
    const visit = yield* context.countRead(keys.next());
    if (!visit) return members.sort((a, b) => a.createRevision - b.createRevision).map(({ lease }) => lease);
    if (!visit.entry) continue;
    if (count++ === maxKeys) {
      throw failure('queue-not-indexed', `the queue has more than ${maxKeys} keys under its name: index it first`);
    }
    const { lease, createRevision } = visit.entry;
    if (queueOf(visit.name, lease) === prefix) members.push({ lease, createRevision });
  }
}
