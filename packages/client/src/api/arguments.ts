// JavaScript callers can pass anything. Each function checks one kind of argument, and names it in its error.
import { compareBytes, concatBytes, EMPTY, type KeyRange, LIMITS, StrongKvError, utf8 } from '@strongkv/wire';
import { invalid, tooLarge } from '../errors.js';

export type Fields = Readonly<Record<string, unknown>>;

const NO_FIELDS: Fields = {};
const ZERO_BYTE = Uint8Array.of(0);
const NO_KEYS: KeyRange = { start: Uint8Array.of(1), end: Uint8Array.of(1) };

export const RANGE_FIELDS = ['prefix', 'start', 'end'] as const;

/** Not `instanceof`, which fails for the Buffers that code in a test runner's sandbox gets from Node. */
export function isByteArray(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && Reflect.get(value, Symbol.toStringTag) === 'Uint8Array';
}

/** Says what a value is without quoting it, as it may be a secret. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined || typeof value === 'number') return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return tag === 'Object' ? 'an object' : `${/^[AEIO]/.test(tag) ? 'an' : 'a'} ${tag}`;
}

/** A misspelt field is refused, since leaving it out could drop a condition or widen a range. */
export function fieldsOf(value: unknown, name: string, known: readonly string[]): Fields {
  const kind = kindOf(value);
  if (kind !== 'an object') throw invalid(`${name} must be an object, not ${kind}`);
  for (const field of Object.keys(value as Fields)) {
    if (!known.includes(field)) throw invalid(`${name} has no field "${field.slice(0, 64)}": use ${known.join(', ')}`);
  }
  return value as Fields;
}

export function optionsOf(value: unknown, known: readonly string[]): Fields {
  return value === undefined ? NO_FIELDS : fieldsOf(value, 'options', known);
}

export function bytesOf(value: unknown, name: string): Uint8Array {
  if (isByteArray(value)) return value;
  if (typeof value !== 'string') throw invalid(`${name} must be a string or a Uint8Array, not ${kindOf(value)}`);
  // UTF-8 has no form for these, so different strings would be stored as the same bytes.
  if (/\p{Surrogate}/u.test(value))
    throw invalid(`${name} has half of a surrogate pair: pass whole characters, or bytes`);
  return utf8(value);
}

/** Refuses numbers that JSON would turn into null, and collections that it would empty. */
export function jsonOf(value: unknown, name: string): string {
  const refuse = (what: string): never => {
    throw invalid(`${name} cannot be written as JSON, since it has ${what}`);
  };
  const check = (_field: string, part: unknown): unknown => {
    const isLost = part instanceof Map || part instanceof Set || (typeof part === 'number' && !Number.isFinite(part));
    return isLost || typeof part === 'bigint' ? refuse(kindOf(part)) : part;
  };
  try {
    return JSON.stringify(value, check) ?? refuse(kindOf(value));
  } catch (error) {
    if (error instanceof TypeError && /circular|cyclic/i.test(error.message)) refuse('a cycle');
    throw error;
  }
}

export function keyOf(value: unknown, name: string): Uint8Array {
  const key = boundOf(value, name);
  if (key.length > 0) return key;
  throw new StrongKvError('INVALID_ARGUMENT', `${name} is empty: give at least one byte`, { reason: 'empty-key' });
}

function boundOf(value: unknown, name: string): Uint8Array {
  const bytes = bytesOf(value, name);
  if (bytes.length <= LIMITS.keyBytes) return bytes;
  throw tooLarge(`${name} has ${bytes.length} bytes`, 'keyBytes', LIMITS.keyBytes, 'use a shorter one');
}

export function flagOf(value: unknown, name: string): boolean {
  if (value === undefined || typeof value === 'boolean') return value ?? false;
  throw invalid(`${name} must be true or false, not ${kindOf(value)}`);
}

export function integerOf(value: unknown, name: string, min: number): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= min) return value;
  throw invalid(`${name} must be a whole number of at least ${min}, not ${kindOf(value)}`);
}

/** On the wire, zero stands for "not set". */
export function positiveOrUnset(value: unknown, name: string): number {
  return value === undefined ? 0 : integerOf(value, name, 1);
}

export function singleKey(value: unknown, name: string): KeyRange {
  return { start: keyOf(value, name), end: EMPTY };
}

/** With no prefix and no bound, this is every key. `at` goes in front of a field's name in errors. */
export function rangeOf({ prefix, start, end }: Fields, at: string): KeyRange {
  const bounded = boundedRange(start, end, at);
  return prefix === undefined ? bounded : intersection(prefixRange(boundOf(prefix, `${at}prefix`)), bounded);
}

function intersection(a: KeyRange, b: KeyRange): KeyRange {
  const start = compareBytes(a.start, b.start) >= 0 ? a.start : b.start;
  const [end] = [a.end, b.end].filter((each) => compareBytes(each, ZERO_BYTE) !== 0).sort(compareBytes);
  if (!end) return { start, end: ZERO_BYTE };
  // An empty range stays inside the prefix, so that a key with rights to that alone may ask for it.
  return compareBytes(start, end) < 0 ? { start, end } : { start: keyAfter(a.start), end: keyAfter(a.start) };
}

const keyAfter = (key: Uint8Array): Uint8Array => concatBytes(key, ZERO_BYTE);

function boundedRange(start: unknown, end: unknown, at: string): KeyRange {
  const from = start === undefined ? EMPTY : boundOf(start, `${at}start`);
  const to = end === undefined ? undefined : boundOf(end, `${at}end`);
  // No key lies below these two, but on the wire they would mean "one key" and "no bound".
  if (to && (to.length === 0 || (to.length === 1 && to[0] === 0))) return NO_KEYS;
  return { start: from.length > 0 ? from : ZERO_BYTE, end: to ?? ZERO_BYTE };
}

export function prefixRange(prefix: Uint8Array): KeyRange {
  const start = prefix.length > 0 ? prefix : ZERO_BYTE;
  const last = prefix.findLastIndex((byte) => byte < 0xff);
  if (last < 0) return { start, end: ZERO_BYTE };
  return { start, end: Uint8Array.from(prefix.subarray(0, last + 1), (byte, index) => byte + Number(index === last)) };
}

/**
 * One key or a range. A variable that is undefined must never widen it. So a range must be asked for, and has a prefix
 * or bounds, but not both.
 */
export function targetOf(fields: Fields, at: string): KeyRange {
  const hasRange = RANGE_FIELDS.some((field) => fields[field] !== undefined);
  if (hasRange && fields.key !== undefined) throw invalid(`${at}key cannot be combined with prefix, start or end`);
  if (fields.key !== undefined) return singleKey(fields.key, `${at}key`);
  if (!hasRange) throw invalid(`${at}key, prefix, start or end is needed: prefix '' means every key`);
  const [bound] = ['start', 'end'].filter((each) => fields[each] !== undefined);
  if (bound && fields.prefix !== undefined) throw invalid(`${at}prefix cannot be combined with ${bound} here`);
  for (const each of ['start', 'end'])
    if (each in fields && fields.prefix === undefined) bytesOf(fields[each], at + each);
  return rangeOf(fields, at);
}

/** A lease, or its id. */
export function leaseIdOf(value: unknown, name: string): bigint {
  const id = typeof value === 'object' && value !== null && 'id' in value ? value.id : value;
  const parsed = typeof id === 'string' && /^[0-9a-f]{1,16}$/i.test(id) ? BigInt.asIntN(64, BigInt(`0x${id}`)) : 0n;
  if (parsed !== 0n) return parsed;
  throw invalid(`${name} must be a lease, or its id: a string of up to 16 hexadecimal digits, not all zero`);
}

export function formatLeaseId(id: bigint): string {
  return BigInt.asUintN(64, id).toString(16).padStart(16, '0');
}
