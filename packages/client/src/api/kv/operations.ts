// Operations on keys, from users' arguments to the wire and back. Calls and transactions share these.
import type * as wire from '@strongkv/wire';
import type { Entry } from '../../types/index.js';
import {
  bytesOf,
  type Fields,
  flagOf,
  keyOf,
  leaseIdOf,
  positiveOrUnset,
  RANGE_FIELDS,
  rangeOf,
  singleKey,
} from '../arguments.js';
import { entryOf } from './entry.js';

type Of<Type> = Extract<wire.Operation, { type: Type }>;
export type RangeOperation = Of<'range'>;

/** The options of each operation. */
export const OPTIONS = {
  put: ['lease', 'previous'],
  get: ['revision'],
  delete: ['previous'],
  count: [...RANGE_FIELDS, 'revision'],
  list: [...RANGE_FIELDS, 'revision', 'limit', 'reverse', 'keysOnly'],
} as const;

// In each of these, `at` goes in front of a field's name in errors.

export function putOperation(key: unknown, value: unknown, { lease, previous }: Fields, at = ''): Of<'put'> {
  return {
    type: 'put',
    key: keyOf(key, `${at}key`),
    value: bytesOf(value, `${at}value`),
    lease: lease === undefined ? 0n : leaseIdOf(lease, `${at}lease`),
    wantPrevious: flagOf(previous, `${at}previous`),
    keepValue: false,
    keepLease: false,
  };
}

export function deleteOperation(range: wire.KeyRange, { previous }: Fields, at = ''): Of<'delete'> {
  return { type: 'delete', range, wantPrevious: flagOf(previous, `${at}previous`) };
}

export function getOperation(key: unknown, fields: Fields, at = ''): RangeOperation {
  return rangeOperation(singleKey(key, `${at}key`), fields, at);
}

export function listOperation(fields: Fields, at = ''): RangeOperation {
  return rangeOperation(rangeOf(fields, at), fields, at);
}

export function countOperation(fields: Fields, at = ''): RangeOperation {
  return { ...listOperation(fields, at), countOnly: true };
}

function rangeOperation(range: wire.KeyRange, fields: Fields, at: string): RangeOperation {
  return {
    type: 'range',
    range,
    revision: positiveOrUnset(fields.revision, `${at}revision`),
    limit: positiveOrUnset(fields.limit, `${at}limit`),
    reverse: flagOf(fields.reverse, `${at}reverse`),
    keysOnly: flagOf(fields.keysOnly, `${at}keysOnly`),
    countOnly: false,
    sortBy: 'BY_KEY',
  };
}

export function putResult({ previous }: wire.PutResult): { previous?: Entry } {
  return previous ? { previous: entryOf(previous) } : {};
}

export function deleteResult({ deleted, previous }: wire.DeleteResult): { deleted: number; previous: Entry[] } {
  return { deleted, previous: previous.map(entryOf) };
}

export function getResult({ entries: [entry] }: wire.RangeResult): Entry | undefined {
  return entry && entryOf(entry);
}
