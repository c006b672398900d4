import { AgreementError } from './errors.js';

/** Returns equal text exactly for equal values. This text is what gets signed. Throws if given an invalid value. */
export type Encode<Value> = (value: Value) => string;

/** The default encoding: primitives, bytes, dates, and arrays, sets, maps and plain objects of those. */
export function canonicalText(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'number' || typeof value === 'boolean' || value === null || value === undefined) {
    return Object.is(value, -0) ? '-0' : String(value);
  }
  if (Array.isArray(value)) return `[${Array.from(value, canonicalText)}]`;
  if (value instanceof Uint8Array) return `bytes(${value.join()})`;
  if (value instanceof Date) return `date(${value.getTime()})`;
  if (value instanceof Set) return `set(${Array.from(value, canonicalText).sort()})`;
  if (value instanceof Map) return `map(${Array.from(value, canonicalText).sort()})`;
  if (typeof value === 'object' && [Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    return `{${Object.entries(value).map(canonicalText).sort()}}`;
  }
  throw new AgreementError('INVALID_ARGUMENT', 'only plain data has a default encoding; pass an `encode` function');
}

/** For values from peers: one that cannot be encoded counts as not sent, so that it cannot crash its receiver. */
export function tryEncode<Value>(encode: Encode<Value>, value: Value | undefined): string | undefined {
  try {
    return value === undefined ? undefined : encode(value);
  } catch {
    return undefined;
  }
}

/** Compares by code unit, since the order must not depend on a processor's locale. */
export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
