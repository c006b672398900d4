// The model's keys: a sorted array, copied on every write. That suits histories with few keys and much contention.
import {
  type Compare,
  type Delete,
  type DeleteResult,
  EMPTY,
  type Entry,
  type KeyRange,
  type Put,
  type Range,
  type RangeResult,
  type SortField,
} from '@strongkv/wire';

export type Keys = readonly Entry[];

export function order(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    if (a[index] !== b[index]) return (a[index] ?? 0) - (b[index] ?? 0);
  }
  return a.length - b.length;
}

export function covers({ start, end }: KeyRange, key: Uint8Array): boolean {
  if (end.length === 0) return order(key, start) === 0;
  const isUnbounded = end.length === 1 && end[0] === 0;
  return order(key, start) >= 0 && (isUnbounded || order(key, end) < 0);
}

export const find = (keys: Keys, key: Uint8Array): Entry | undefined =>
  keys.find((entry) => order(entry.key, key) === 0);

const SORTS: Record<SortField, (a: Entry, b: Entry) => number> = {
  BY_KEY: (a, b) => order(a.key, b.key),
  BY_VALUE: (a, b) => order(a.value, b.value),
  BY_VERSION: (a, b) => a.version - b.version,
  BY_CREATE_REVISION: (a, b) => a.createRevision - b.createRevision,
  BY_MOD_REVISION: (a, b) => a.modRevision - b.modRevision,
};

function isSelected({ range, filter }: Range, { key, createRevision, modRevision }: Entry): boolean {
  if (!covers(range, key)) return false;
  if (!filter) return true;
  if (createRevision < filter.minCreate || createRevision > (filter.maxCreate || Infinity)) return false;
  return modRevision >= filter.minMod && modRevision <= (filter.maxMod || Infinity);
}

export function read(keys: Keys, query: Range): RangeResult {
  const selected = keys.filter((entry) => isSelected(query, entry));
  if (query.countOnly) return { entries: [], count: selected.length, more: false };
  selected.sort((a, b) => SORTS[query.sortBy](a, b) * (query.reverse ? -1 : 1));
  const page = selected.slice(0, query.limit || selected.length);
  const entries = query.keysOnly ? page.map((entry) => ({ ...entry, value: EMPTY })) : page;
  const following = selected[page.length];
  const rest = following && query.sortBy === 'BY_KEY' ? remainder(query, following.key) : undefined;
  return { entries, count: page.length, more: following !== undefined, rest };
}

function remainder({ range, reverse }: Range, key: Uint8Array): KeyRange {
  return reverse ? { start: range.start, end: Uint8Array.of(...key, 0) } : { start: key, end: range.end };
}

export function write(keys: Keys, put: Put, revision: number): Keys {
  const old = find(keys, put.key);
  const entry: Entry = {
    key: put.key,
    value: old && put.keepValue ? old.value : put.value,
    createRevision: old ? old.createRevision : revision,
    modRevision: revision,
    version: old ? old.version + 1 : 1,
    lease: old && put.keepLease ? old.lease : put.lease,
  };
  return old ? keys.with(keys.indexOf(old), entry) : [...keys, entry].sort(SORTS.BY_KEY);
}

/** Gives back the same array if the range is empty. */
export function erase(keys: Keys, { range, wantPrevious }: Delete): [Keys, DeleteResult] {
  const gone = keys.filter(({ key }) => covers(range, key));
  const left = gone.length === 0 ? keys : keys.filter((entry) => !gone.includes(entry));
  return [left, { deleted: gone.length, previous: wantPrevious ? gone : [] }];
}

const ABSENT: Entry = { key: EMPTY, value: EMPTY, createRevision: 0, modRevision: 0, version: 0, lease: 0n };

export function satisfies(keys: Keys, compare: Compare): boolean {
  const entries = keys.filter(({ key }) => covers(compare.range, key));
  if (entries.length === 0) return compare.field !== 'VALUE' && relates(ABSENT, compare);
  return entries.every((entry) => relates(entry, compare));
}

function relates(entry: Entry, compare: Compare): boolean {
  const sign = Math.sign(excess(entry, compare));
  return { EQUAL: sign === 0, NOT_EQUAL: sign !== 0, LESS: sign < 0, GREATER: sign > 0 }[compare.relation];
}

function excess(entry: Entry, { field, value, number }: Compare): number {
  switch (field) {
    case 'VALUE':
      return order(entry.value, value);
    case 'VERSION':
      return entry.version - Number(number);
    case 'CREATE_REVISION':
      return entry.createRevision - Number(number);
    case 'MOD_REVISION':
      return entry.modRevision - Number(number);
    case 'LEASE':
      return Number(entry.lease - number);
  }
}
