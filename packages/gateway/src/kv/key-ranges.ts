// etcd's ranges: an empty end means one key, and an end of one zero byte means no bound.
import { compareBytes, concatBytes, type KeyRange, toByteString } from '@strongkv/wire';

export const SMALLEST_KEY = Uint8Array.of(0);

export const keyAfter = (key: Uint8Array): Uint8Array => concatBytes(key, SMALLEST_KEY);

export const isSingleKey = ({ end }: KeyRange): boolean => end.length === 0;

export function contains(range: KeyRange, key: Uint8Array): boolean {
  const order = compareBytes(key, range.start);
  if (isSingleKey(range)) return order === 0;
  return order >= 0 && (compareBytes(range.end, SMALLEST_KEY) === 0 || compareBytes(key, range.end) < 0);
}

export const isEmptyRange = (range: KeyRange): boolean => !contains(range, range.start);

export const overlap = (a: KeyRange, b: KeyRange): boolean => contains(a, b.start) || contains(b, a.start);

/** The part of a range that a read has before it when it comes to this key. */
export function restFrom({ start, end }: KeyRange, key: Uint8Array, reverse: boolean): KeyRange {
  return reverse ? { start, end: keyAfter(key) } : { start: key, end };
}

/** The part of a range that a read has before it when it has passed this key. */
export function restAfter({ start, end }: KeyRange, key: Uint8Array, reverse: boolean): KeyRange {
  return reverse ? { start, end: key } : { start: keyAfter(key), end };
}

/** For a key of a map. */
export function nameOfRange({ start, end }: KeyRange): string {
  return `${start.length} ${toByteString(start)}${toByteString(end)}`;
}
