// Reading a range of keys.
import type { Task } from '@strongkv/storage';
import {
  compareBytes,
  EMPTY,
  type Entry,
  fromByteString,
  type KeyRange,
  type Range,
  type RangeResult,
  type SortField,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { requireReadable } from '../history/compaction.js';
import { STATE_LIMITS } from '../limits.js';
import { entryBytes } from './entry-sizes.js';
import { iterateKeys, type KeyIterator } from './key-iterators.js';
import { spanOf } from './key-span.js';

const ORDERS: Record<Exclude<SortField, 'BY_KEY'>, (a: Entry, b: Entry) => number> = {
  BY_VERSION: (a, b) => a.version - b.version,
  BY_CREATE_REVISION: (a, b) => a.createRevision - b.createRevision,
  BY_MOD_REVISION: (a, b) => a.modRevision - b.modRevision,
  BY_VALUE: (a, b) => compareBytes(a.value, b.value),
};

/** A transaction may not page, since no revision holds what it saw midway. Nor may an order other than the keys'. */
export function readRange(context: CommandContext, range: Range, mayPage: boolean): Task<RangeResult> {
  const { revision, sortBy, countOnly, reverse, limit } = range;
  if (revision !== 0) requireReadable(context.state.head, revision);
  const span = spanOf(range.range);
  if (sortBy !== 'BY_KEY' && !countOnly) {
    return readSorted(context, range, iterateKeys(context.state, span, { revision }), ORDERS[sortBy]);
  }
  const expected = limit === 0 || countOnly ? undefined : limit + 1;
  return readInKeyOrder(context, range, iterateKeys(context.state, span, { revision, reverse, expected }), mayPage);
}

function* readInKeyOrder(
  context: CommandContext,
  range: Range,
  keys: KeyIterator,
  mayPage: boolean,
): Task<RangeResult> {
  const { state } = context;
  const lastWork = state.work + STATE_LIMITS.pageWork;
  const entries: Entry[] = [];
  let count = 0;
  for (let isFirst = true; ; isFirst = false) {
    const visit = yield* mayPage ? keys.next() : context.countRead(keys.next());
    if (!visit) return { entries, count, more: false };
    const match = visit.entry && passesFilter(range, visit.entry) ? visit.entry : undefined;
    const entry = match && !range.countOnly ? shown(range, match) : undefined;

    const isAtLimit = entry !== undefined && count > 0 && count === range.limit;
    const isFull = entry !== undefined && count > 0 && context.resultBytes + entryBytes(entry) > STATE_LIMITS.pageBytes;
    if (isAtLimit || (mayPage && !isFirst && (isFull || state.work > lastWork))) {
      const rest = restFrom(range, visit.name);
      context.chargeResult(rest.start.length + rest.end.length);
      return { entries, count, more: true, rest };
    }
    if (match) count++;
    if (entry) entries.push(context.countReturned(entry));
  }
}

function* readSorted(
  context: CommandContext,
  range: Range,
  keys: KeyIterator,
  order: (a: Entry, b: Entry) => number,
): Task<RangeResult> {
  const matches: Entry[] = [];
  let total = 0;
  for (let visit = yield* context.countRead(keys.next()); visit; visit = yield* context.countRead(keys.next())) {
    if (!visit.entry) continue;
    total++;
    if (passesFilter(range, visit.entry)) matches.push(visit.entry);
  }
  // The sort is stable, so ties stay in key order in both directions.
  matches.sort(range.reverse ? (a, b) => order(b, a) : order);
  const entries = matches.slice(0, range.limit || undefined).map((entry) => context.countReturned(shown(range, entry)));
  const result = { entries, count: entries.length, more: entries.length < matches.length };
  return context.cluster.featureVersion < 2 ? result : { ...result, total };
}

function passesFilter({ filter }: Range, { createRevision, modRevision }: Entry): boolean {
  if (!filter) return true;
  const within = (revision: number, min: number, max: number): boolean =>
    revision >= min && (max === 0 || revision <= max);
  return (
    within(createRevision, filter.minCreate, filter.maxCreate) && within(modRevision, filter.minMod, filter.maxMod)
  );
}

function shown({ keysOnly }: Range, entry: Entry): Entry {
  return keysOnly ? { ...entry, value: EMPTY } : entry;
}

/** What is left of a range, with `name` as its first key. */
function restFrom({ range, reverse }: Range, name: string): KeyRange {
  const { start, end } = range;
  return reverse ? { start, end: fromByteString(`${name}\0`) } : { start: fromByteString(name), end };
}
