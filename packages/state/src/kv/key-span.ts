import { type KeyRange, toByteString } from '@strongkv/wire';
import { prefixEnd } from '../rows/layout.js';

/** Users' keys, as byte strings, from `from` up to, but without, `to`. */
export interface KeySpan {
  readonly from: string;
  /** Undefined: no bound. */
  readonly to: string | undefined;
  readonly isSingle: boolean;
}

/** Users' keys from `lowest` through `highest`. */
export interface Bounds {
  readonly lowest: string;
  readonly highest: string;
}

export function keySpan(key: string): KeySpan {
  return { from: key, to: `${key}\0`, isSingle: true };
}

export function prefixSpan(prefix: string): KeySpan {
  return { from: prefix, to: prefixEnd(prefix), isSingle: false };
}

export function spanOf({ start, end }: KeyRange): KeySpan {
  const from = toByteString(start);
  if (end.length === 0) return keySpan(from);
  const to = toByteString(end);
  return { from, to: to === '\0' ? undefined : to, isSingle: false };
}

export function contains({ from, to }: KeySpan, key: string): boolean {
  return from <= key && (to === undefined || key < to);
}

export function overlaps({ from, to }: KeySpan, { lowest, highest }: Bounds): boolean {
  return from <= highest && (to === undefined || lowest < to);
}

export function covers(outer: KeySpan, inner: KeySpan): boolean {
  if (!contains(outer, inner.from)) return false;
  return outer.to === undefined || (inner.to !== undefined && inner.to <= outer.to);
}
