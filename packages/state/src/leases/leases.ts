// Leases, on block time. A lease belongs to the key that granted it, and to the admins of the whole store.
import type { Row, Task } from '@strongkv/storage';
import {
  type Entry,
  equalBytes,
  fromByteString,
  type GrantLease,
  type InspectLease,
  invariant,
  type LeaseId,
  LeaseRecord,
  type ListLeases,
  type Result,
  sha256,
  toByteString,
  uint64Bytes,
} from '@strongkv/wire';
import { denied, type Permissions } from '../access/permissions.js';
import type { CommandContext } from '../execution/command-context.js';
import { CommandPostponed, failure } from '../execution/response.js';
import { sealRevision } from '../history/change-log-writer.js';
import { deleteEntry, loadLiveEntry, loadStoredEntry, retireEntry } from '../kv/entries.js';
import { keySpan } from '../kv/key-span.js';
import { hasRoomForLargeDelete, isLarge, LargeDelete } from '../kv/large-delete.js';
import { mayBeDeleted, pendingDeleteOf } from '../kv/pending-deletes.js';
import { minLeaseTtlMs, STATE_LIMITS } from '../limits.js';
import { Cursor } from '../rows/cursor.js';
import type { Head } from '../rows/head.js';
import {
  leaseAt,
  leasePart,
  NUMBER_LENGTH,
  numberAt,
  numberPart,
  rowsUnder,
  SECTION_LENGTH,
  SECTIONS,
} from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { addLease, hasEnded, keepEndedLease, LeaseKeys, loadLease, removeLease } from './lease-rows.js';

/** What a lease counts against the quota. */
const LEASE_BYTES = 128;
/** At least what one item of a list takes in a result, beyond a key's own bytes. */
const ITEM_BYTES = 16;

export function* grantLease(context: CommandContext, command: GrantLease): Task<Result> {
  const { state, caller } = context;
  requireWriter(caller);
  if (command.ttlMs > STATE_LIMITS.maxLeaseTtlMs) {
    throw failure('lease-ttl-too-large', `the ttl is over the limit maxLeaseTtlMs (${STATE_LIMITS.maxLeaseTtlMs})`);
  }
  const id = command.id || chooseId(state);
  const earlier = yield* loadLease(state, id);
  if (earlier && !hasEnded(earlier)) throw failure('lease-exists', 'a lease with that id exists: choose another id');
  const { keys, weight, listedKeys } = earlier ?? { keys: 0, weight: 0, listedKeys: [] };
  const ttlMs = Math.max(command.ttlMs, minLeaseTtlMs(context.cluster));
  const expiresAtMs = state.head.timeMs + ttlMs;
  addLease(state, id, { owner: caller.publicKey, ttlMs, expiresAtMs, keys, weight, listedKeys });
  state.head.leasesGranted++;
  state.head.usedBytes += LEASE_BYTES;
  state.markChanged();
  context.addsData = true;
  return { type: 'lease', id, ttlMs, remainingMs: ttlMs, keys: [] };
}

/** Positive, and drawn from the block's hash so that no client can take it beforehand. */
function chooseId({ head }: PendingState): bigint {
  const hash = sha256(head.blockHash, uint64Bytes(head.leasesGranted));
  return BigInt.asUintN(63, leaseAt(toByteString(hash), 0)) || 1n;
}

export function* renewLease(context: CommandContext, { id }: LeaseId): Task<Result> {
  const { state } = context;
  requireWriter(context.caller);
  const lease = yield* requireLiveLease(context, id);
  removeLease(state, id, lease);
  addLease(state, id, { ...lease, expiresAtMs: state.head.timeMs + lease.ttlMs });
  return { type: 'lease', id, ttlMs: lease.ttlMs, remainingMs: lease.ttlMs, keys: [] };
}

export function* revokeLease(context: CommandContext, { id }: LeaseId): Task<Result> {
  const { state, caller } = context;
  const lease = yield* requireLiveLease(context, id);
  if (!mayEndNow(state, lease)) throw new CommandPostponed();
  yield* endLease(state, id, lease, (name) => {
    if (!caller.may('WRITE', keySpan(name))) throw denied("may not delete all the lease's keys");
  });
  return { type: 'done' };
}

export function* inspectLease(context: CommandContext, { id, wantKeys }: InspectLease): Task<Result> {
  const { state, caller } = context;
  const lease = yield* requireLiveLease(context, id);
  const names = wantKeys ? yield* liveKeys(state, id, lease, (name) => caller.may('READ', keySpan(name))) : [];
  for (const name of names) context.chargeResult(name.length + ITEM_BYTES);
  const keys = names.map(fromByteString);
  return { type: 'lease', id, ttlMs: lease.ttlMs, remainingMs: lease.expiresAtMs - state.head.timeMs, keys };
}

function* liveKeys(
  state: PendingState,
  id: bigint,
  lease: LeaseRecord,
  isWanted: (name: string) => boolean,
): Task<string[]> {
  const keys = new LeaseKeys(state, id, lease);
  const names: string[] = [];
  for (let name = yield* keys.next(); name !== undefined; name = yield* keys.next()) {
    if (isWanted(name) && (yield* isLive(state, id, name))) names.push(name);
  }
  return names;
}

function* isLive(state: PendingState, id: bigint, name: string): Task<boolean> {
  return !mayBeDeleted(state.head, name, id) || (yield* loadLiveEntry(state, name, fromByteString(name))) !== undefined;
}

/** Paged, or a key that made very many leases could keep even an admin from finding them. */
export function* listLeases(context: CommandContext, { from = 0n }: ListLeases): Task<Result> {
  const { state } = context;
  const cursor = new Cursor(state, rowsUnder(SECTIONS.leases, leasePart(from)));
  const lastWork = state.work + STATE_LIMITS.pageWork;
  const leases: LeaseId[] = [];
  for (let row = yield* cursor.next(); row; row = yield* cursor.next()) {
    const id = leaseAt(row.key, SECTION_LENGTH);
    if (state.work >= lastWork) return { type: 'leases', leases, next: id };
    const lease = LeaseRecord.decode(row.value);
    if (hasEnded(lease) || !owns(context.caller, lease)) continue;
    context.chargeResult(ITEM_BYTES);
    leases.push({ id });
  }
  return { type: 'leases', leases };
}

/** A lease is over when its time is up, even if a backlog of expiries has yet to reach it. */
export function* requireLiveLease({ state, caller }: CommandContext, id: bigint): Task<LeaseRecord> {
  const lease = yield* loadLease(state, id);
  if (!lease || lease.expiresAtMs <= state.head.timeMs) {
    throw failure('lease-not-found', 'the lease has expired, was revoked or never existed: grant a new one');
  }
  if (!owns(caller, lease))
    throw failure('permission-denied', 'the lease belongs to another client key: grant your own');
  return lease;
}

function owns(caller: Permissions, { owner }: LeaseRecord): boolean {
  return caller.isFullAdmin || equalBytes(owner, caller.publicKey);
}

function requireWriter(caller: Permissions): void {
  if (!caller.maySomewhere('WRITE')) throw denied('needs write access to some prefix to hold a lease');
}

function mayEndNow(state: PendingState, { keys, weight }: LeaseRecord): boolean {
  return !isLarge(keys, weight) || hasRoomForLargeDelete(state);
}

/** Is shown each key that is to be deleted, and may throw. */
type KeyCheck = (name: string) => void;

function* endLease(state: PendingState, id: bigint, lease: LeaseRecord, check?: KeyCheck): Task<void> {
  yield* (isLarge(lease.keys, lease.weight) ? endLargeLease : endSmallLease)(state, id, lease, check);
  state.head.usedBytes -= LEASE_BYTES;
  state.markChanged();
}

function* endSmallLease(state: PendingState, id: bigint, lease: LeaseRecord, check?: KeyCheck): Task<void> {
  const keys = new LeaseKeys(state, id, lease);
  const names: string[] = [];
  for (let name = yield* keys.next(); name !== undefined; name = yield* keys.next()) names.push(name);
  if (check) for (const name of names) if (yield* isLive(state, id, name)) check(name);
  removeLease(state, id, lease);
  for (const name of names) {
    const entry = yield* loadLeased(state, name);
    const deleted = pendingDeleteOf(state.head, name, entry);
    yield* deleted ? retireEntry(state, name, entry, deleted.revision) : deleteEntry(state, name, entry);
  }
}

function* endLargeLease(state: PendingState, id: bigint, lease: LeaseRecord, check?: KeyCheck): Task<void> {
  const keys = new LeaseKeys(state, id, lease);
  const large = new LargeDelete(state, id);
  for (let name = yield* keys.next(); name !== undefined; name = yield* keys.next()) {
    const entry = yield* loadLeased(state, name);
    if (pendingDeleteOf(state.head, name, entry)) continue;
    check?.(name);
    large.add(entry);
  }
  large.finish();
  removeLease(state, id, lease);
  keepEndedLease(state, id, lease);
}

function* loadLeased(state: PendingState, name: string): Task<Entry> {
  const entry = yield* loadStoredEntry(state, name, fromByteString(name));
  invariant(entry, "a lease's keys exist");
  return entry;
}

const expiryIn = ({ key }: Row): number => numberAt(key, SECTION_LENGTH);

/** Starts at the first expiry, so that the store need not step over the rows that were deleted before it. */
function expiries(state: PendingState, fromMs: number): Cursor {
  return new Cursor(state, rowsUnder(SECTIONS.leaseExpiries, numberPart(fromMs)), { expected: 4 });
}

/** Ends the leases that are due, oldest first and each in a revision of its own, as far as one step reaches. */
export function* expireLeases(state: PendingState): Task<void> {
  const { firstLeaseExpiryMs, timeMs } = state.head;
  if (firstLeaseExpiryMs === undefined || firstLeaseExpiryMs > timeMs) return;
  const cursor = expiries(state, firstLeaseExpiryMs);
  const lastWork = state.work + (state.featureVersion < 2 ? STATE_LIMITS.upkeepWork : STATE_LIMITS.expiryWork);
  let firstLeft: Row | undefined;
  let row = yield* cursor.next();
  // Only a lower bound. At feature version 1, that can come with a backup from a later version.
  if (row === undefined || expiryIn(row) > firstLeaseExpiryMs) state.hasLostFirstLease = true;
  for (; row && expiryIn(row) <= timeMs && state.work < lastWork; row = yield* cursor.next()) {
    const id = leaseAt(row.key, SECTION_LENGTH + NUMBER_LENGTH);
    const lease = yield* loadLease(state, id);
    invariant(lease, 'an expiry has its lease');
    if (mayEndNow(state, lease)) {
      yield* endLease(state, id, lease);
      sealRevision(state);
    } else firstLeft ??= row;
  }
  // A search would step over all those that have just ended. Feature version 1 counts that search as work.
  if (state.featureVersion >= 2) setFirstExpiry(state, firstLeft ?? row);
}

/**
 * Makes the head's first expiry exact again, so that no empty block is due for nothing. In a burst of blocks, as when
 * a lock is passed on and on, a scan in each would cost more than that one block, so a lower bound stays.
 */
export function* findFirstExpiry(state: PendingState, parent: Head): Task<void> {
  if (!state.hasLostFirstLease) return;
  const { head } = state;
  const { firstLeaseExpiryMs = 0, timeMs } = head;
  if (state.featureVersion >= 2 && timeMs - parent.timeMs < STATE_LIMITS.burstMs) {
    // Or ticks would fall due until a lease that is gone would have expired.
    head.firstLeaseExpiryMs = Math.min(firstLeaseExpiryMs, timeMs + STATE_LIMITS.leaseTickMs);
  } else setFirstExpiry(state, yield* expiries(state, firstLeaseExpiryMs).next());
}

function setFirstExpiry(state: PendingState, row: Row | undefined): void {
  state.head.firstLeaseExpiryMs = row && expiryIn(row);
  state.hasLostFirstLease = false;
}
