// The changes in the order of their revisions: what compaction works through, and what a watch reads.
import { read, type Task } from '#storage';
import { type Entry, invariant, type KeyChange, PastVersion, RevisionRecord, toByteString } from '#wire';
import { Cursor } from './cursor.js';
import type { Draft } from './draft.js';
import { loadEntry, withKey } from './entries.js';
import { numberAt, revisionRow, SECTION_LENGTH, versionRow } from './layout.js';

const CACHE_BYTES = 8 * 1024 * 1024;
/** About what the objects of one decoded change take. */
const CHANGE_OVERHEAD_BYTES = 256;

export interface LoggedRevision extends RevisionRecord {
  readonly revision: number;
}

/** Steps through the revisions `first` to `last`. It holds keys alone, so others' values cost a reader nothing. */
export class ChangeLog {
  private readonly cursor: Cursor;

  /** Complete from the head's compact revision on, that one included. */
  constructor(draft: Draft, first: number, last: number) {
    this.cursor = new Cursor(draft, { from: revisionRow(first), to: revisionRow(last + 1) });
  }

  *next(): Task<LoggedRevision | undefined> {
    const row = yield* this.cursor.next();
    return row && { revision: numberAt(row.key, SECTION_LENGTH), ...RevisionRecord.decode(row.value) };
  }
}

export interface NamedChange extends KeyChange {
  /** The key as a byte string. */
  readonly name: string;
}

/** The watches that a block wakes all read its revisions, which are decoded once. */
export class RevisionCache {
  private readonly revisions = new Map<number, readonly NamedChange[]>();
  private bytes = 0;

  /** For a revision from the compact one to the current one. */
  *changesAt(revision: number): Task<readonly NamedChange[]> {
    // The first revision is the empty store.
    const known = revision === 1 ? [] : this.revisions.get(revision);
    if (known) return known;
    const row = yield* read(revisionRow(revision));
    invariant(row, 'a revision is in the log until a later one is compacted');
    const changes = RevisionRecord.decode(row).changes.map((change) => ({ ...change, name: toByteString(change.key) }));
    if (this.bytes > CACHE_BYTES) {
      this.revisions.clear();
      this.bytes = 0;
    }
    this.revisions.set(revision, changes);
    this.bytes += 2 * row.length + changes.length * CHANGE_OVERHEAD_BYTES;
    return changes;
  }
}

/** The entry that a change wrote. A delete wrote none. */
export function* entryAfter(draft: Draft, revision: number, { key, deleted }: KeyChange): Task<Entry | undefined> {
  if (deleted) return undefined;
  const live = yield* loadEntry(draft, toByteString(key), key);
  return live?.modRevision === revision ? live : yield* loadVersion(draft, key, revision);
}

/** The entry that a change replaced. At the compact revision that is compacted, though the change itself is not. */
export function* entryBefore(draft: Draft, revision: number, change: KeyChange): Task<Entry | undefined> {
  if (change.previousRevision === 0 || revision <= draft.head.compactRevision) return undefined;
  return yield* loadVersion(draft, change.key, change.previousRevision);
}

function* loadVersion(draft: Draft, key: Uint8Array, modRevision: number): Task<Entry> {
  const row = yield* draft.get(versionRow(toByteString(key), modRevision));
  invariant(row, 'a version is kept until the revision that replaced it is compacted');
  return withKey(PastVersion.decode(row).entry, key);
}
