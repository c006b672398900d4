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
export function* loadStoredEntry(draft: PendingState, name: string, key: Uint8Array): Task<Entry | undefined> {
  const row = yield* draft.get(SECTIONS.entries + name);
  return row && withKey(Entry.decode(row), key);
}

export function* loadLiveEntry(draft: PendingState, name: string, key: Uint8Array): Task<Entry | undefined> {
  const entry = yield* loadStoredEntry(draft, name, key);
  return entry && !pendingDeleteOf(draft.head, name, entry) ? entry : undefined;
}

/** The version, since replaced, that a key had at a revision. */
export function* loadPastEntry(
  draft: PendingState,
  name: string,
  key: Uint8Array,
  revision: number,
): Task<Entry | undefined> {
  const rows = rowsUnder(versionsOf(name), '', numberPart(revision + 1));
  const row = yield* new Cursor(draft, rows, { reverse: true, expected: 1 }).next();
  const past = row && PastVersion.decode(row.value);
  return past && past.replacedAt > revision ? withKey(past.entry, key) : undefined;
}

/** `previous` is the live entry. One that is deleted must have been retired. */
export function* putEntry(draft: PendingState, name: string, previous: Entry | undefined, entry: Entry): Task<void> {
  if (previous?.lease) yield* detach(draft, name, previous);
  if (entry.lease) yield* attach(draft, name, entry);
  if (draft.featureVersion >= 2 && (entry.lease || previous?.lease))
    yield* updateQueue(draft, name, previous?.lease, entry.lease);
  draft.set(SECTIONS.entries + name, Entry.encode(withKey(entry, EMPTY)));
  draft.head.usedBytes += entryBytes(entry);
  noteLiveKey(draft, name);
  if (previous) keepVersion(draft, name, previous, draft.head.revision + 1);
  logChange(draft, entry.key, previous, false);
}

export function* deleteEntry(draft: PendingState, name: string, previous: Entry): Task<void> {
  yield* retireEntry(draft, name, previous, draft.head.revision + 1);
  logChange(draft, previous.key, previous, true);
}

/** Moves an entry that `revision` deletes into history, unless that part of history is compacted already. */
export function* retireEntry(draft: PendingState, name: string, entry: Entry, revision: number): Task<void> {
  if (entry.lease) yield* detach(draft, name, entry);
  if (draft.featureVersion >= 2 && entry.lease) yield* updateQueue(draft, name, entry.lease, 0n);
  draft.set(SECTIONS.entries + name, undefined);
  if (revision <= draft.head.compactRevision) return;
  draft.set(SECTIONS.tombstones + name, uint64Bytes(revision));
  keepVersion(draft, name, entry, revision);
}

function keepVersion(draft: PendingState, name: string, entry: Entry, replacedAt: number): void {
  draft.set(versionRow(name, entry.modRevision), PastVersion.encode({ entry: withKey(entry, EMPTY), replacedAt }));
}

/** Adds a change to the revision that is being made, and counts it against the quota. */
export function logChange(draft: PendingState, key: Uint8Array, previous: Entry | undefined, deleted: boolean): void {
  const { head } = draft;
  const logBytes = (deleted ? 2 : 1) * key.length + OVERHEAD_BYTES / 2;
  const historyBytes = logBytes + (previous ? entryBytes(previous) : 0);
  head.usedBytes += logBytes;
  head.historyBytes += historyBytes;
  draft.changes.push({ key, deleted, previousRevision: previous?.modRevision ?? 0, historyBytes });
}
