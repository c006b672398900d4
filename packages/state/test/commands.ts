// Commands with their defaults filled in. Text here has one character for each byte.
import {
  type Command,
  type Compare,
  type Delete,
  EMPTY,
  fromByteString,
  type KeyRange,
  type Operation,
  type Put,
  type Range,
  type Role,
  type Signer,
} from '@strongkv/wire';

export const bytes = fromByteString;

/** One key, or a start and an end. */
export type Keys = string | readonly [string, string];
export const ALL: Keys = ['', '\0'];

export function keyRange(keys: Keys): KeyRange {
  return typeof keys === 'string' ? { start: bytes(keys), end: EMPTY } : { start: bytes(keys[0]), end: bytes(keys[1]) };
}

export function get(keys: Keys, options: Partial<Range> = {}): Operation {
  const defaults = { revision: 0, limit: 0, reverse: false, keysOnly: false, countOnly: false };
  return { type: 'range', range: keyRange(keys), sortBy: 'BY_KEY', ...defaults, ...options };
}

export function put(key: string, value = '', options: Partial<Put> = {}): Operation {
  const defaults = { lease: 0n, wantPrevious: false, keepValue: false, keepLease: false };
  return { type: 'put', key: bytes(key), value: bytes(value), ...defaults, ...options };
}

export function del(keys: Keys, options: Partial<Delete> = {}): Operation {
  return { type: 'delete', range: keyRange(keys), wantPrevious: false, ...options };
}

export function compare(
  keys: Keys,
  field: Compare['field'],
  relation: Compare['relation'],
  to: string | number,
): Compare {
  const operand = typeof to === 'string' ? { value: bytes(to), number: 0n } : { value: EMPTY, number: BigInt(to) };
  return { range: keyRange(keys), field, relation, ...operand };
}

export function txn(compares: Compare[], success: Operation[], failure: Operation[] = []): Operation {
  return { type: 'txn', compare: compares, success, failure };
}

export const compact = (revision: number): Command => ({ type: 'compact', revision });
export const grantLease = (id: bigint, ttlMs = 10_000): Command => ({ type: 'grantLease', id, ttlMs });
export const renewLease = (id: bigint): Command => ({ type: 'renewLease', id });
export const revokeLease = (id: bigint): Command => ({ type: 'revokeLease', id });
export const inspectLease = (id: bigint): Command => ({ type: 'inspectLease', id, wantKeys: true });

export function grant({ publicKey }: Pick<Signer, 'publicKey'>, role: Role, prefix = ''): Command {
  return { type: 'grant', publicKey, role, prefix: bytes(prefix) };
}

export function revoke({ publicKey }: Signer, prefix?: string): Command {
  return { type: 'revoke', publicKey, prefix: prefix === undefined ? undefined : bytes(prefix) };
}

/** Keys that sort in the order of their numbers. */
export const numbered = (index: number): string => `k${String(index).padStart(6, '0')}`;

export function times<Item>(count: number, make: (index: number) => Item): Item[] {
  return Array.from({ length: count }, (_, index) => make(index));
}
