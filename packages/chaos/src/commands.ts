// Short ways to write commands.
import {
  type Compare,
  type Delete,
  EMPTY,
  type KeyRange,
  type Operation,
  type Put,
  type Range,
  utf8,
} from '@strongkv/wire';

/** One key, or those from the first up to, but without, the second. */
export type Target = string | readonly [string, string];

export const EVERY_KEY: Target = ['\0', '\0'];

export const rangeOf = (target: Target): KeyRange =>
  typeof target === 'string' ? { start: utf8(target), end: EMPTY } : { start: utf8(target[0]), end: utf8(target[1]) };

const PLAIN_RANGE = { revision: 0, limit: 0, reverse: false, keysOnly: false, countOnly: false } as const;
const PLAIN_PUT = { lease: 0n, wantPrevious: false, keepValue: false, keepLease: false } as const;

export function get(target: Target, options?: Partial<Range>): Operation {
  return { type: 'range', range: rangeOf(target), sortBy: 'BY_KEY', ...PLAIN_RANGE, ...options };
}

export function put(key: string, value: string, options?: Partial<Put>): Operation {
  return { type: 'put', key: utf8(key), value: utf8(value), ...PLAIN_PUT, ...options };
}

export function remove(target: Target, options?: Partial<Delete>): Operation {
  return { type: 'delete', range: rangeOf(target), wantPrevious: false, ...options };
}

export function txn(compare: Compare[], success: Operation[], failure: Operation[] = []): Operation {
  return { type: 'txn', compare, success, failure };
}

export function comparison(target: Target, test: Partial<Compare>): Compare {
  return { range: rangeOf(target), field: 'VALUE', relation: 'EQUAL', value: EMPTY, number: 0n, ...test };
}
