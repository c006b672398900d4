// Leases as they are stored: by id, by expiry, and with their keys.
import type { StoreKey, Task } from '@strongkv/storage';
import { compareBytes, EMPTY, type Entry, equalBytes, invariant, LeaseRecord, toByteString } from '@strongkv/wire';
import { CommandPostponed, failure } from '../execution/response.js';
import { describeDeleteWeight, entryWeight, isOverDeleteWeight } from '../kv/entry-sizes.js';
import { STATE_LIMITS } from '../limits.js';
import { Cursor } from '../rows/cursor.js';
import { earliest } from '../rows/head.js';
import { leasePart, numberPart, rowsUnder, SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

const leaseRow = (id: bigint): StoreKey => SECTIONS.leases + leasePart(id);
export const keysOf = (id: bigint): StoreKey => SECTIONS.leaseKeys + leasePart(id);
const expiryRow = (id: bigint, { expiresAtMs }: LeaseRecord): StoreKey =>
  SECTIONS.leaseExpiries + numberPart(expiresAtMs) + leasePart(id);

/** Its row stays while any of its entries is not swept, so that the rows of its keys are always counted. */
export const hasEnded = ({ expiresAtMs }: LeaseRecord): boolean => expiresAtMs === 0;

export function* loadLease(state: PendingState, id: bigint): Task<LeaseRecord | undefined> {
  const row = yield* state.get(leaseRow(id));
  return row && LeaseRecord.decode(row);
}

export function addLease(state: PendingState, id: bigint, lease: LeaseRecord): void {
  state.set(leaseRow(id), LeaseRecord.encode(lease));
  state.set(expiryRow(id, lease), EMPTY);
  state.head.firstLeaseExpiryMs = earliest(state.head.firstLeaseExpiryMs, lease.expiresAtMs);
}

/** Leaves its keys, and leaves the head's first expiry as a lower bound until the block ends. */
export function removeLease(state: PendingState, id: bigint, lease: LeaseRecord): void {
  state.set(leaseRow(id), undefined);
  state.set(expiryRow(id, lease), undefined);
  if (lease.expiresAtMs === state.head.firstLeaseExpiryMs) state.hasLostFirstLease = true;
}

export function keepEndedLease(state: PendingState, id: bigint, lease: LeaseRecord): void {
  state.set(leaseRow(id), LeaseRecord.encode({ ...lease, expiresAtMs: 0 }));
}

/** Steps through a lease's keys in order, as byte strings. Those that are deleted and not yet swept are among them. */
export class LeaseKeys {
  private readonly prefix: StoreKey;
  private readonly cursor: Cursor;
  private position = 0;

  constructor(
    state: PendingState,
    id: bigint,
    private readonly lease: LeaseRecord,
  ) {
    this.prefix = keysOf(id);
    this.cursor = new Cursor(state, rowsUnder(this.prefix), {
      expected: lease.keys,
      isBulk: state.featureVersion >= 2,
    });
  }

  *next(): Task<string | undefined> {
    if (this.position === this.lease.keys) return undefined;
    const listed = this.lease.listedKeys[this.position++];
    if (listed) return toByteString(listed);
    const row = yield* this.cursor.next();
    invariant(row, 'a lease has as many keys as it counts');
    return row.key.slice(this.prefix.length);
  }
}

function exceededLimits(lease: LeaseRecord, featureVersion: number): string | undefined {
  const { changeKeys, changeWeight, leaseKeys, leaseWeightPerKey } = STATE_LIMITS;
  if (featureVersion < 2) {
    const isOver = lease.keys > changeKeys || lease.weight > changeWeight;
    return isOver ? `${changeKeys} keys and ${changeWeight} bytes` : undefined;
  }
  const isOver = lease.keys > leaseKeys || isOverDeleteWeight(lease, leaseWeightPerKey);
  return isOver ? `${leaseKeys} keys and ${describeDeleteWeight(leaseWeightPerKey)}` : undefined;
}

/** A lease holds no more than one revision can delete, so that it can always end. */
export function* attach(state: PendingState, name: string, entry: Entry): Task<void> {
  const lease = yield* loadLease(state, entry.lease);
  invariant(lease, "an entry's lease exists");
  const { featureVersion } = state;
  const listedKeys = featureVersion < 2 ? [] : listedWith(lease, entry.key);
  const grown = { ...lease, keys: lease.keys + 1, weight: lease.weight + entryWeight(entry), listedKeys };
  const exceeded = exceededLimits(grown, featureVersion);
  if (exceeded) {
    const { pendingDeletes, revision } = state.head;
    const mayMakeRoom = pendingDeletes.some(
      (each) => each.revision <= revision && [0n, entry.lease].includes(each.lease),
    );
    if (mayMakeRoom) throw new CommandPostponed();
    throw failure('lease-full', `a lease holds at most ${exceeded}: use another`);
  }
  state.set(leaseRow(entry.lease), LeaseRecord.encode(grown));
  state.set(keysOf(entry.lease) + name, EMPTY);
}

function listedWith({ keys, listedKeys }: LeaseRecord, key: Uint8Array): Uint8Array[] {
  if (listedKeys.length < keys || keys >= STATE_LIMITS.listedKeys) return [];
  const all = [...listedKeys, key].sort(compareBytes);
  return all.reduce((bytes, { length }) => bytes + length, 0) > STATE_LIMITS.listedBytes ? [] : all;
}

export function* detach(state: PendingState, name: string, entry: Entry): Task<void> {
  state.set(keysOf(entry.lease) + name, undefined);
  const lease = yield* loadLease(state, entry.lease);
  // A lease that ends with few keys is removed before them.
  if (!lease) return;
  const listedKeys = lease.listedKeys.filter((key) => !equalBytes(key, entry.key));
  const shrunk = { ...lease, keys: lease.keys - 1, weight: lease.weight - entryWeight(entry), listedKeys };
  state.set(leaseRow(entry.lease), hasEnded(lease) && shrunk.keys === 0 ? undefined : LeaseRecord.encode(shrunk));
}
