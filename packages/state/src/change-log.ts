// The changes in the order of their revisions: what compaction works through, and what a watch reads.
import { type Row, read, type Task } from '#storage';
import { type Entry, invariant, type KeyChange, PastVersion, RevisionRun, toByteString } from '#wire';
import { Cursor } from './cursor.js';
import type { Draft } from './draft.js';
import { loadEntry, withKey } from './entries.js';
import { numberAt, numberPart, revisionRow, rowsUnder, SECTION_LENGTH, SECTIONS, versionRow } from './layout.js';
import { STATE_LIMITS } from './limits.js';

const CACHE_BYTES = 8 * 1024 * 1024;
/** About what the objects of one decoded change take. */
const CHANGE_OVERHEAD_BYTES = 256;

export interface LoggedRevision {
  readonly revision: number;
  readonly timeMs: number;
  readonly changes: readonly KeyChange[];
  readonly startsRow: boolean;
}

function revisionsIn({ key, value }: Row): LoggedRevision[] {
  const { timeMs, revisions } = RevisionRun.decode(value);
  const first = numberAt(key, SECTION_LENGTH) - revisions.length + 1;
  return revisions.map(({ changes }, index) => ({ revision: first + index, timeMs, changes, startsRow: index === 0 }));
}

/** Steps through the revisions from `first` on. It holds keys alone, so others' values cost a reader nothing. */
export class ChangeLog {
  private readonly cursor: Cursor;
  private unread: LoggedRevision[] = [];

  /** Complete from the head's compact revision on, that one included. */
  constructor(
    draft: Draft,
    private readonly first: number,
  ) {
    this.cursor = new Cursor(draft, rowsUnder(SECTIONS.revisions, numberPart(first)), { expected: 16 });
  }

  *next(): Task<LoggedRevision | undefined> {
    const row = this.unread.length === 0 ? yield* this.cursor.next() : undefined;
    if (row) this.unread = revisionsIn(row).filter(({ revision }) => revision >= this.first);
    return this.unread.shift();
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
    if (revision === 1) return [];
    if (!this.revisions.has(revision)) this.add(yield* rowWith(revision));
    const changes = this.revisions.get(revision);
    invariant(changes, 'a revision is in the log until a later one is compacted');
    return changes;
  }

  private add(row: Row): void {
    if (this.bytes > CACHE_BYTES) {
      this.revisions.clear();
      this.bytes = 0;
    }
    this.bytes += 2 * row.value.length;
    for (const { revision, changes } of revisionsIn(row)) {
      const named = changes.map((change) => ({ ...change, name: toByteString(change.key) }));
      this.revisions.set(revision, named);
      this.bytes += changes.length * CHANGE_OVERHEAD_BYTES;
    }
  }
}

/** By point reads, since a watch may not scan. */
function* rowWith(revision: number): Task<Row> {
  for (let last = revision; ; last++) {
    const key = revisionRow(last);
    const value = yield* read(key);
    if (value) return { key, value };
    invariant(last % STATE_LIMITS.runRevisions !== 0, 'a row of the log ends at every multiple of runRevisions');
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
