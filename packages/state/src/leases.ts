// Leases, on block time. A lease belongs to the key that granted it, and to the admins of the whole store.
import type { Task } from '#storage';
import {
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
} from '#wire';
import { type Caller, denied } from './access.js';
import type { Call } from './call.js';
import { Cursor } from './cursor.js';
import type { Draft } from './draft.js';
import { deleteEntry, loadEntry, sealRevision } from './entries.js';
import {
  leaseAt,
  leasePart,
  NUMBER_LENGTH,
  numberAt,
  numberPart,
  rowsUnder,
  SECTION_LENGTH,
  SECTIONS,
} from './layout.js';
import { addLease, leaseKeys, loadLease, removeLease } from './lease-rows.js';
import { minLeaseTtlMs, STATE_LIMITS } from './limits.js';
import { failure } from './response.js';
import { keySpan } from './span.js';

/** What a lease counts against the quota. */
const LEASE_BYTES = 128;
/** At least what one item of a list takes in a result, beyond a key's own bytes. */
const ITEM_BYTES = 16;

export function* grantLease(call: Call, command: GrantLease): Task<Result> {
  const { draft, caller } = call;
  requireWriter(caller);
  if (command.ttlMs > STATE_LIMITS.maxLeaseTtlMs) {
    throw failure('lease-ttl-too-large', `the ttl is over the limit maxLeaseTtlMs (${STATE_LIMITS.maxLeaseTtlMs})`);
  }
  const id = command.id || chooseId(draft);
  if (yield* loadLease(draft, id)) throw failure('lease-exists', 'a lease with that id exists: choose another id');
  const ttlMs = Math.max(command.ttlMs, minLeaseTtlMs(call.cluster));
  addLease(draft, id, { owner: caller.publicKey, ttlMs, expiresAtMs: draft.head.timeMs + ttlMs, keys: 0, weight: 0 });
  draft.head.leasesGranted++;
  draft.head.usedBytes += LEASE_BYTES;
  draft.markChanged();
  call.addsData = true;
  return { type: 'lease', id, ttlMs, remainingMs: ttlMs, keys: [] };
}

/** Positive, and drawn from the block's hash so that no client can take it beforehand. */
function chooseId({ head }: Draft): bigint {
  const hash = sha256(head.blockHash, uint64Bytes(head.leasesGranted));
  return BigInt.asUintN(63, leaseAt(toByteString(hash), 0)) || 1n;
}

export function* renewLease(call: Call, { id }: LeaseId): Task<Result> {
  const { draft } = call;
  requireWriter(call.caller);
  const lease = yield* requireLiveLease(call, id);
  removeLease(draft, id, lease);
  addLease(draft, id, { ...lease, expiresAtMs: draft.head.timeMs + lease.ttlMs });
  return { type: 'lease', id, ttlMs: lease.ttlMs, remainingMs: lease.ttlMs, keys: [] };
}

export function* revokeLease(call: Call, { id }: LeaseId): Task<Result> {
  const lease = yield* requireLiveLease(call, id);
  const keys = yield* leaseKeys(call.draft, id, lease);
  if (!keys.every((key) => call.caller.may('WRITE', keySpan(key)))) throw denied("may not delete all the lease's keys");
  yield* endLease(call.draft, id, lease, keys);
  return { type: 'done' };
}

export function* inspectLease(call: Call, { id, wantKeys }: InspectLease): Task<Result> {
  const { draft, caller } = call;
  const lease = yield* requireLiveLease(call, id);
  const names = wantKeys ? yield* leaseKeys(draft, id, lease) : [];
  const keys = names.filter((name) => caller.may('READ', keySpan(name))).map(fromByteString);
  for (const key of keys) call.chargeResult(key.length + ITEM_BYTES);
  return { type: 'lease', id, ttlMs: lease.ttlMs, remainingMs: lease.expiresAtMs - draft.head.timeMs, keys };
}

/** Paged, or a key that made very many leases could keep even an admin from finding them. */
export function* listLeases(call: Call, { from = 0n }: ListLeases): Task<Result> {
  const { draft } = call;
  const cursor = new Cursor(draft, rowsUnder(SECTIONS.leases, leasePart(from)));
  const lastWork = draft.work + STATE_LIMITS.pageWork;
  const leases: LeaseId[] = [];
  for (let row = yield* cursor.next(); row; row = yield* cursor.next()) {
    const id = leaseAt(row.key, SECTION_LENGTH);
    if (draft.work >= lastWork) return { type: 'leases', leases, next: id };
    if (!owns(call.caller, LeaseRecord.decode(row.value))) continue;
    call.chargeResult(ITEM_BYTES);
    leases.push({ id });
  }
  return { type: 'leases', leases };
}

/** A lease is over when its time is up, even if a backlog of expiries has yet to reach it. */
export function* requireLiveLease({ draft, caller }: Call, id: bigint): Task<LeaseRecord> {
  const lease = yield* loadLease(draft, id);
  if (!lease || lease.expiresAtMs <= draft.head.timeMs) {
    throw failure('lease-not-found', 'the lease has expired, was revoked or never existed: grant a new one');
  }
  if (!owns(caller, lease))
    throw failure('permission-denied', 'the lease belongs to another client key: grant your own');
  return lease;
}

function owns(caller: Caller, { owner }: LeaseRecord): boolean {
  return caller.isFullAdmin || equalBytes(owner, caller.publicKey);
}

function requireWriter(caller: Caller): void {
  if (!caller.maySomewhere('WRITE')) throw denied('needs write access to some prefix to hold a lease');
}

function* endLease(draft: Draft, id: bigint, lease: LeaseRecord, keys: readonly string[]): Task<void> {
  removeLease(draft, id, lease);
  for (const name of keys) {
    const entry = yield* loadEntry(draft, name, fromByteString(name));
    invariant(entry, "a lease's keys exist");
    yield* deleteEntry(draft, name, entry);
  }
  draft.head.usedBytes -= LEASE_BYTES;
  draft.markChanged();
}

/** Starts at the first expiry, so that the store need not step over the rows that were deleted before it. */
function expiries(draft: Draft, fromMs: number): Cursor {
  return new Cursor(draft, rowsUnder(SECTIONS.leaseExpiries, numberPart(fromMs)), { expected: 4 });
}

/** Ends the leases that are due, oldest first and each in a revision of its own, as far as one step reaches. */
export function* expireLeases(draft: Draft): Task<void> {
  const { firstLeaseExpiryMs, timeMs } = draft.head;
  if (firstLeaseExpiryMs === undefined || firstLeaseExpiryMs > timeMs) return;
  const cursor = expiries(draft, firstLeaseExpiryMs);
  const lastWork = draft.work + STATE_LIMITS.upkeepWork;
  for (let row = yield* cursor.next(); row && draft.work < lastWork; row = yield* cursor.next()) {
    if (numberAt(row.key, SECTION_LENGTH) > timeMs) return;
    const id = leaseAt(row.key, SECTION_LENGTH + NUMBER_LENGTH);
    const lease = yield* loadLease(draft, id);
    invariant(lease, 'an expiry has its lease');
    yield* endLease(draft, id, lease, yield* leaseKeys(draft, id, lease));
    sealRevision(draft);
  }
}

/** Makes the head's first expiry exact again, so that no empty block is due for nothing. */
export function* findFirstExpiry(draft: Draft): Task<void> {
  if (!draft.hasLostFirstLease) return;
  const row = yield* expiries(draft, draft.head.firstLeaseExpiryMs ?? 0).next();
  draft.head.firstLeaseExpiryMs = row && numberAt(row.key, SECTION_LENGTH);
}
