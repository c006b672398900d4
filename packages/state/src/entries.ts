// Users' entries and their history. A value is stored once: it moves to the past versions when it is replaced.
import type { Task } from '#storage';
import { EMPTY, Entry, PastVersion, RevisionRun, uint64Bytes } from '#wire';
import { Cursor } from './cursor.js';
import type { Draft } from './draft.js';
import { numberPart, revisionRow, rowsUnder, SECTIONS, versionRow, versionsOf } from './layout.js';
import { attach, detach } from './lease-rows.js';
import { STATE_LIMITS } from './limits.js';
import { updateQueue } from './queue-index.js';
import { entryBytes, OVERHEAD_BYTES } from './sizes.js';

/** Rows leave the key out, since it is in their own. */
export function withKey(entry: Entry, key: Uint8Array): Entry {
  const { value, createRevision, modRevision, version, lease } = entry;
  return { key, value, createRevision, modRevision, version, lease };
}

/** `name` is the key as a byte string. */
export function* loadEntry(draft: Draft, name: string, key: Uint8Array): Task<Entry | undefined> {
  const row = yield* draft.get(SECTIONS.entries + name);
  return row && withKey(Entry.decode(row), key);
}

/** The version, since replaced, that a key had at a revision. */
export function* loadPastEntry(draft: Draft, name: string, key: Uint8Array, revision: number): Task<Entry | undefined> {
  const rows = rowsUnder(versionsOf(name), '', numberPart(revision + 1));
  const row = yield* new Cursor(draft, rows, { reverse: true, expected: 1 }).next();
  const past = row && PastVersion.decode(row.value);
  return past && past.replacedAt > revision ? withKey(past.entry, key) : undefined;
}

export function* putEntry(draft: Draft, name: string, previous: Entry | undefined, entry: Entry): Task<void> {
  if (previous?.lease) yield* detach(draft, name, previous);
  if (entry.lease) yield* attach(draft, name, entry);
  if (draft.hasQueues && (entry.lease || previous?.lease))
    yield* updateQueue(draft, name, previous?.lease, entry.lease);
  draft.set(SECTIONS.entries + name, Entry.encode(withKey(entry, EMPTY)));
  draft.head.usedBytes += entryBytes(entry);
  recordChange(draft, name, entry.key, previous, false);
}

export function* deleteEntry(draft: Draft, name: string, previous: Entry): Task<void> {
  if (previous.lease) yield* detach(draft, name, previous);
  if (draft.hasQueues && previous.lease) yield* updateQueue(draft, name, previous.lease, 0n);
  draft.set(SECTIONS.entries + name, undefined);
  draft.set(SECTIONS.tombstones + name, uint64Bytes(draft.head.revision + 1));
  recordChange(draft, name, previous.key, previous, true);
}

function recordChange(
  draft: Draft,
  name: string,
  key: Uint8Array,
  previous: Entry | undefined,
  deleted: boolean,
): void {
  const { head } = draft;
  const logBytes = (deleted ? 2 : 1) * key.length + OVERHEAD_BYTES / 2;
  const historyBytes = logBytes + (previous ? entryBytes(previous) : 0);
  if (previous) {
    const past = { entry: withKey(previous, EMPTY), replacedAt: head.revision + 1 };
    draft.set(versionRow(name, previous.modRevision), PastVersion.encode(past));
  }
  head.usedBytes += logBytes;
  head.historyBytes += historyBytes;
  draft.changes.push({ key, deleted, previousRevision: previous?.modRevision ?? 0, historyBytes });
}

/** Makes one revision of the changes so far, if there are any. It cannot be undone, so it comes last. */
export function sealRevision(draft: Draft): void {
  const { head, changes } = draft;
  if (changes.length === 0) return;
  if (head.purgedRevision === head.revision) head.oldestChangeMs = head.timeMs;
  head.revision++;
  draft.run.push({ changes });
  for (const { key } of changes) draft.runBytes += key.length + OVERHEAD_BYTES / 4;
  draft.changes = [];
  draft.markChanged();
  if (head.revision % STATE_LIMITS.runRevisions === 0 || draft.runBytes >= STATE_LIMITS.runBytes) logRun(draft);
}

/** Revisions share a row, because a row of its own would cost a put nearly as much as its entry does. */
export function logRun(draft: Draft): void {
  const { head, run } = draft;
  if (run.length === 0) return;
  draft.set(revisionRow(head.revision), RevisionRun.encode({ timeMs: head.timeMs, revisions: run }));
  draft.run = [];
  draft.runBytes = 0;
}
