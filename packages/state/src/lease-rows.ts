// Leases as they are stored: by id, by expiry, and with their keys.
import type { StoreKey, Task } from '#storage';
import { EMPTY, type Entry, invariant, LeaseRecord } from '#wire';
import { Cursor } from './cursor.js';
import type { Draft } from './draft.js';
import { earliest } from './head.js';
import { leasePart, numberPart, rowsUnder, SECTIONS } from './layout.js';
import { STATE_LIMITS } from './limits.js';
import { failure } from './response.js';
import { entryWeight } from './sizes.js';

const leaseRow = (id: bigint): StoreKey => SECTIONS.leases + leasePart(id);
const keysOf = (id: bigint): StoreKey => SECTIONS.leaseKeys + leasePart(id);
const expiryRow = (id: bigint, { expiresAtMs }: LeaseRecord): StoreKey =>
  SECTIONS.leaseExpiries + numberPart(expiresAtMs) + leasePart(id);

export function* loadLease(draft: Draft, id: bigint): Task<LeaseRecord | undefined> {
  const row = yield* draft.get(leaseRow(id));
  return row && LeaseRecord.decode(row);
}

export function addLease(draft: Draft, id: bigint, lease: LeaseRecord): void {
  draft.set(leaseRow(id), LeaseRecord.encode(lease));
  draft.set(expiryRow(id, lease), EMPTY);
  draft.head.firstLeaseExpiryMs = earliest(draft.head.firstLeaseExpiryMs, lease.expiresAtMs);
}

/** Leaves its keys, and leaves the head's first expiry as a lower bound until the block ends. */
export function removeLease(draft: Draft, id: bigint, lease: LeaseRecord): void {
  draft.set(leaseRow(id), undefined);
  draft.set(expiryRow(id, lease), undefined);
  if (lease.expiresAtMs === draft.head.firstLeaseExpiryMs) draft.hasLostFirstLease = true;
}

export function* leaseKeys(draft: Draft, id: bigint, lease: LeaseRecord): Task<string[]> {
  const prefix = keysOf(id);
  const cursor = new Cursor(draft, rowsUnder(prefix), { expected: lease.keys });
  const keys: string[] = [];
  while (keys.length < lease.keys) {
    const row = yield* cursor.next();
    invariant(row, 'a lease has as many keys as it counts');
    keys.push(row.key.slice(prefix.length));
  }
  return keys;
}

/** A lease holds no more than one revision can delete, so that it can always end. */
export function* attach(draft: Draft, key: string, entry: Entry): Task<void> {
  const lease = yield* loadLease(draft, entry.lease);
  invariant(lease, "an entry's lease exists");
  const grown = { ...lease, keys: lease.keys + 1, weight: lease.weight + entryWeight(entry) };
  const { changeKeys, changeWeight } = STATE_LIMITS;
  if (grown.keys > changeKeys || grown.weight > changeWeight) {
    throw failure('lease-full', `a lease holds at most ${changeKeys} keys and ${changeWeight} bytes: use another`);
  }
  draft.set(leaseRow(entry.lease), LeaseRecord.encode(grown));
  draft.set(keysOf(entry.lease) + key, EMPTY);
}

export function* detach(draft: Draft, key: string, entry: Entry): Task<void> {
  draft.set(keysOf(entry.lease) + key, undefined);
  const lease = yield* loadLease(draft, entry.lease);
  // A lease that is ending is removed before its keys.
  if (!lease) return;
  const shrunk = { ...lease, keys: lease.keys - 1, weight: lease.weight - entryWeight(entry) };
  draft.set(leaseRow(entry.lease), LeaseRecord.encode(shrunk));
}
