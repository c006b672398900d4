import { canonicalText, type Encode } from './values.js';

/**
 * Picks one value from many. `undefined` stands for no value, Lamport's RETREAT. If more than half of the entries
 * are the same, that entry must be the result.
 */
export type Choice<Value> = (values: readonly (Value | undefined)[]) => Value | undefined;

/** The most frequent value. A tie goes to the value that reached that count first. */
export function plurality<Value>(
  values: readonly (Value | undefined)[],
  encode: Encode<Value>,
): { value: Value | undefined; count: number } {
  const counts = new Map<string, number>();
  let best: { value: Value | undefined; count: number } = { value: undefined, count: 0 };
  for (const value of values) {
    if (value === undefined) continue;
    const key = encode(value);
    const count = (counts.get(key) ?? 0) + 1;
    counts.set(key, count);
    if (count > best.count) best = { value, count };
  }
  return best;
}

/** The value of more than half of the entries, if there is one. */
export function majority<Value>(encode: Encode<Value> = canonicalText): Choice<Value> {
  return (values) => {
    const { value, count } = plurality(values, encode);
    return 2 * count > values.length ? value : undefined;
  };
}

/** The lower median of the values present, unless most are missing. `compare` must be a total order. */
export function median(): Choice<number>;
export function median<Value>(compare: (a: Value, b: Value) => number): Choice<Value>;
export function median<Value>(compare: (a: Value, b: Value) => number = compareNumbers): Choice<Value> {
  return (values) => {
    const present = values.filter((value) => value !== undefined).sort(compare);
    return 2 * present.length < values.length ? undefined : present[(present.length - 1) >> 1];
  };
}

/** Sorts everything that is not a number last. With plain subtraction, one traitor's NaN would unsort the rest. */
function compareNumbers(a: unknown, b: unknown): number {
  const rank = (value: unknown): number => (typeof value === 'number' && !Number.isNaN(value) ? value : Infinity);
  const isNotNumber = (value: unknown): number => Number(rank(value) !== value);
  return isNotNumber(a) - isNotNumber(b) || Number(rank(a) > rank(b)) - Number(rank(a) < rank(b));
}
