// The changes in the order of their revisions: what compaction works through, and what a watch reads.
import { type Row, read, type StoreKey, type Task } from '@strongkv/storage';
import {
  type Entry,
  invariant,
  type KeyChange,
  PastVersion,
  Revision,
  type RevisionPart,
  RevisionRun,
  toByteString,
} from '@strongkv/wire';
import { loadStoredEntry, withKey } from '../kv/entries.js';
import type { Bounds } from '../kv/key-span.js';
import { STATE_LIMITS } from '../limits.js';
import { Cursor } from '../rows/cursor.js';
import {
  numberAt,
  numberPart,
  partRow,
  revisionRow,
  rowsUnder,
  SECTION_LENGTH,
  SECTIONS,
  versionRow,
} from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

const CACHE_BYTES = 8 * 1024 * 1024;
/** About what the objects of one decoded change take. */
const CHANGE_OVERHEAD_BYTES = 256;

export interface LoggedRevision extends Revision {
  readonly revision: number;
  readonly timeMs: number;
  readonly startsRow: boolean;
}

function revisionsIn({ key, value }: Row): LoggedRevision[] {
  const { timeMs, revisions } = RevisionRun.decode(value);
  const first = numberAt(key, SECTION_LENGTH) - revisions.length + 1;
  return revisions.map(({ changes, parts }, index) => ({
    revision: first + index,
    timeMs,
    changes,
    parts,
    startsRow: index === 0,
  }));
}

export function* loadPart(state: PendingState, revision: number, index: number): Task<readonly KeyChange[]> {
  return changesIn(yield* state.get(partRow(revision, index)));
}

function changesIn(part: Uint8Array | undefined): readonly KeyChange[] {
  invariant(part, "a revision's parts are in the log as long as it is");
  return Revision.decode(part).changes;
}

/** Steps through the revisions from `first` on. It holds keys alone, so others' values cost a reader nothing. */
export class ChangeLogReader {
  private readonly cursor: Cursor;
  private unread: LoggedRevision[] = [];

  /** Complete from the head's compact revision on, that one included. */
  constructor(
    state: PendingState,
    private readonly first: number,
  ) {
    this.cursor = new Cursor(state, rowsUnder(SECTIONS.revisions, numberPart(first)), { expected: 16 });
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

/** A revision's part, with its bounds as byte strings. */
export interface NamedPart extends Bounds {
  readonly changes: number;
}

/** It has either changes or parts. */
export interface NamedRevision {
  readonly changes: readonly NamedChange[];
  readonly parts: readonly NamedPart[];
}

const nameChange = (change: KeyChange): NamedChange => ({ ...change, name: toByteString(change.key) });

export function partsIn(row: Row): NamedPart[] {
  return revisionsIn(row).flatMap(({ parts }) => parts.map(namePart));
}

function namePart({ changes, lowest, highest }: RevisionPart): NamedPart {
  return { changes, lowest: toByteString(lowest), highest: toByteString(highest) };
}

/** The watches that a block wakes all read its revisions, which are decoded once. */
export class RevisionCache {
  private readonly revisions = new Map<number, NamedRevision>();
  private readonly parts = new Map<StoreKey, readonly NamedChange[]>();
  private bytes = 0;

  /** For a revision from the compact one to the current one. */
  *at(revision: number): Task<NamedRevision> {
    // The first revision is the empty store.
    if (revision === 1) return { changes: [], parts: [] };
    if (!this.revisions.has(revision)) this.add(yield* rowWith(revision));
    const named = this.revisions.get(revision);
    invariant(named, 'a revision is in the log until a later one is compacted');
    return named;
  }

  *partAt(revision: number, index: number): Task<readonly NamedChange[]> {
    const key = partRow(revision, index);
    const known = this.parts.get(key);
    if (known) return known;
    const row = yield* read(key);
    const changes = changesIn(row).map(nameChange);
    this.makeRoom(row?.length ?? 0);
    this.parts.set(key, changes);
    this.bytes += changes.length * CHANGE_OVERHEAD_BYTES;
    return changes;
  }

  private add(row: Row): void {
    this.makeRoom(row.value.length);
    for (const { revision, changes, parts } of revisionsIn(row)) {
      this.revisions.set(revision, { changes: changes.map(nameChange), parts: parts.map(namePart) });
      this.bytes += (changes.length + parts.length) * CHANGE_OVERHEAD_BYTES;
    }
  }

  private makeRoom(rowBytes: number): void {
    if (this.bytes > CACHE_BYTES) {
      this.revisions.clear();
      this.parts.clear();
      this.bytes = 0;
    }
    this.bytes += 2 * rowBytes;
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
export function* entryAfter(
  state: PendingState,
  revision: number,
  { key, deleted }: KeyChange,
): Task<Entry | undefined> {
  if (deleted) return undefined;
  const stored = yield* loadStoredEntry(state, toByteString(key), key);
  return stored?.modRevision === revision ? stored : yield* loadVersion(state, key, revision);
}

/** The entry that a change replaced. At the compact revision that is compacted, though the change itself is not. */
export function* entryBefore(state: PendingState, revision: number, change: KeyChange): Task<Entry | undefined> {
  if (change.previousRevision === 0 || revision <= state.head.compactRevision) return undefined;
  const { key, deleted, previousRevision } = change;
  const mayBeUnswept = deleted && state.head.pendingDeletes.some((each) => each.revision === revision);
  const stored = mayBeUnswept ? yield* loadStoredEntry(state, toByteString(key), key) : undefined;
  return stored?.modRevision === previousRevision ? stored : yield* loadVersion(state, key, previousRevision);
}

function* loadVersion(state: PendingState, key: Uint8Array, modRevision: number): Task<Entry> {
  const row = yield* state.get(versionRow(toByteString(key), modRevision));
  invariant(row, 'a version is kept until the revision that replaced it is compacted');
  return withKey(PastVersion.decode(row).entry, key);
}
