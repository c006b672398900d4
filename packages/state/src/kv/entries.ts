// Users' entries and their history. A value is stored once: it moves to the past versions when it is replaced.
import type { Task } from '@strongkv/storage';
import { EMPTY, Entry, PastVersion, uint64Bytes } from '@strongkv/wire';
import { attach, detach } from '../leases/lease-rows.js';
import { updateQueue } from '../locks/queue-index.js';
import { Cursor } from '../rows/cursor.js';
import { numberPart, rowsUnder, SECTIONS, versionRow, versionsOf } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { entryBytes, OVERHEAD_BYTES } from './entry-sizes.js';
import { noteLiveKey, pendingDeleteOf } from './pending-deletes.js';

/** Rows leave the key out, since it is in their own. */
export function withKey(entry: Entry, key: Uint8Array): Entry {
  const { value, createRevision, modRevision, version, lease } = entry;
  return { key, value, createRevision, modRevision, version, lease };
}

/** What a key's row holds, which a large delete may have ended. `name` is the key as a byte string. */
export function* loadStoredEntry(state: PendingState, name: string, key: Uint8Array): Task<Entry | undefined> {
  const row = yield* state.get(SECTIONS.entries + name);
  return row && withKey(Entry.decode(row), key);
}

export function* loadLiveEntry(state: PendingState, name: string, key: Uint8Array): Task<Entry | undefined> {
  const entry = yield* loadStoredEntry(state, name, key);
  return entry && !pendingDeleteOf(state.head, name, entry) ? entry : undefined;
}

/** The version, since replaced, that a key had at a revision. */
export function* loadPastEntry(
  state: PendingState,
  name: string,
  key: Uint8Array,
  revision: number,
): Task<Entry | undefined> {
  const rows = rowsUnder(versionsOf(name), '', numberPart(revision + 1));
  const row = yield* new Cursor(state, rows, { reverse: true, expected: 1 }).next();
  const past = row && PastVersion.decode(row.value);
  return past && past.replacedAt > revision ? withKey(past.entry, key) : undefined;
}

/** `previous` is the live entry. One that is deleted must have been retired. */
export function* putEntry(state: PendingState, name: string, previous: Entry | undefined, entry: Entry): Task<void> {
  if (previous?.lease) yield* detach(state, name, previous);
  if (entry.lease) yield* attach(state, name, entry);
  if (state.featureVersion >= 2 && (entry.lease || previous?.lease))
    yield* updateQueue(state, name, previous?.lease, entry.lease);
  state.set(SECTIONS.entries + name, Entry.encode(withKey(entry, EMPTY)));
  state.head.usedBytes += entryBytes(entry);
  noteLiveKey(state, name);
  if (previous) keepVersion(state, name, previous, state.head.revision + 1);
  logChange(state, entry.key, previous, false);
}

export function* deleteEntry(state: PendingState, name: string, previous: Entry): Task<void> {
  yield* retireEntry(state, name, previous, state.head.revision + 1);
  logChange(state, previous.key, previous, true);
}

/** Moves an entry that `revision` deletes into history, unless that part of history is compacted already. */
export function* retireEntry(state: PendingState, name: string, entry: Entry, revision: number): Task<void> {
  if (entry.lease) yield* detach(state, name, entry);
  if (state.featureVersion >= 2 && entry.lease) yield* updateQueue(state, name, entry.lease, 0n);
  state.set(SECTIONS.entries + name, undefined);
  if (revision <= state.head.compactRevision) return;
  state.set(SECTIONS.tombstones + name, uint64Bytes(revision));
  keepVersion(state, name, entry, revision);
}

function keepVersion(state: PendingState, name: string, entry: Entry, replacedAt: number): void {
  state.set(versionRow(name, entry.modRevision), PastVersion.encode({ entry: withKey(entry, EMPTY), replacedAt }));
}

/** Adds a change to the revision that is being made, and counts it against the quota. */
export function logChange(state: PendingState, key: Uint8Array, previous: Entry | undefined, deleted: boolean): void {
  const { head } = state;
  const logBytes = (deleted ? 2 : 1) * key.length + OVERHEAD_BYTES / 2;
  const historyBytes = logBytes + (previous ? entryBytes(previous) : 0);
  head.usedBytes += logBytes;
  head.historyBytes += historyBytes;
  state.changes.push({ key, deleted, previousRevision: previous?.modRevision ?? 0, historyBytes });
}
