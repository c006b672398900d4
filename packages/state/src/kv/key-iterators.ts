import type { Row, Task } from '@strongkv/storage';
import { Entry, fromByteString, toByteString } from '@strongkv/wire';
import { Cursor, type CursorOptions } from '../rows/cursor.js';
import { numberAt, rowsUnder, SECTION_LENGTH, SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { loadPastEntry, loadStoredEntry, withKey } from './entries.js';
import type { KeySpan } from './key-span.js';
import { pendingDeleteOf } from './pending-deletes.js';

/** One key. It has no entry if it did not exist at the iterator's revision. */
export interface VisitedKey {
  readonly name: string;
  readonly entry: Entry | undefined;
}

/** Each step is of bounded work, so that the reader can stop anywhere, even in a long stretch of deleted keys. */
export interface KeyIterator {
  next(): Task<VisitedKey | undefined>;
}

export interface IterateOptions extends CursorOptions {
  /** Zero: the entries as they are now, with the changes of the revision that is being made. */
  readonly revision?: number;
}

export function iterateKeys(state: PendingState, span: KeySpan, options: IterateOptions = {}): KeyIterator {
  const isNow = options.revision === state.head.revision && !state.hasChanges;
  const revision = isNow ? 0 : (options.revision ?? 0);
  if (span.isSingle) return new SingleKeyIterator(state, span.from, revision);
  const cursorOn = (section: string): Cursor => new Cursor(state, rowsUnder(section, span.from, span.to), options);
  const entries = cursorOn(SECTIONS.entries);
  if (revision === 0) return { next: () => nextLive(state, entries) };
  return new HistoricalKeyIterator(state, entries, cursorOn(SECTIONS.tombstones), revision, options.reverse ?? false);
}

const entryIn = (row: Row, name: string): Entry => withKey(Entry.decode(row.value), fromByteString(name));

function* nextLive(state: PendingState, entries: Cursor): Task<VisitedKey | undefined> {
  const row = yield* entries.next();
  if (!row) return undefined;
  const name = row.key.slice(SECTION_LENGTH);
  const entry = entryIn(row, name);
  const deleted = pendingDeleteOf(state.head, name, entry);
  if (!deleted) return { name, entry };
  if (deleted.isMixed) state.unsweptEntries++;
  else entries.skip(SECTIONS.entries + deleted.firstName, SECTIONS.entries + deleted.lastName);
  return { name, entry: undefined };
}

/** For a stored entry that is not newer than the revision. */
function visitAt(state: PendingState, name: string, stored: Entry | undefined, revision: number): VisitedKey {
  const deleted = stored && pendingDeleteOf(state.head, name, stored);
  if (!deleted || (revision !== 0 && revision < deleted.revision)) return { name, entry: stored };
  // A transaction must not wait for the sweep of its own delete.
  if (deleted.revision <= state.head.revision) state.unsweptEntries++;
  return { name, entry: undefined };
}

class SingleKeyIterator implements KeyIterator {
  private isDone = false;

  constructor(
    private readonly state: PendingState,
    private readonly name: string,
    private readonly revision: number,
  ) {}

  *next(): Task<VisitedKey | undefined> {
    if (this.isDone) return undefined;
    this.isDone = true;
    const { state, name, revision } = this;
    const key = fromByteString(name);
    const stored = yield* loadStoredEntry(state, name, key);
    if (revision === 0 || (stored && stored.modRevision <= revision)) return visitAt(state, name, stored, revision);
    return { name, entry: yield* loadPastEntry(state, name, key, revision) };
  }
}

/** A key that existed at an old revision has an entry now or a tombstone, so this merges the two. */
class HistoricalKeyIterator implements KeyIterator {
  constructor(
    private readonly state: PendingState,
    private readonly entries: Cursor,
    private readonly tombstones: Cursor,
    private readonly revision: number,
    private readonly reverse: boolean,
  ) {}

  *next(): Task<VisitedKey | undefined> {
    const { state, entries, tombstones, revision } = this;
    const liveName = (yield* entries.peek())?.key.slice(SECTION_LENGTH);
    const deadName = (yield* tombstones.peek())?.key.slice(SECTION_LENGTH);
    const name = this.first(liveName, deadName);
    if (name === undefined) return undefined;
    const row = name === liveName ? yield* entries.next() : undefined;
    const stored = row && entryIn(row, name);
    const tombstone = name === deadName ? yield* tombstones.next() : undefined;
    if (stored && stored.modRevision <= revision) return visitAt(state, name, stored, revision);

    const wasOverwritten = stored !== undefined && stored.createRevision <= revision;
    const wasDeleted = tombstone !== undefined && numberAt(toByteString(tombstone.value), 0) > revision;
    if (!wasOverwritten && !wasDeleted) return { name, entry: undefined };
    return { name, entry: yield* loadPastEntry(state, name, fromByteString(name), revision) };
  }

  private first(a: string | undefined, b: string | undefined): string | undefined {
    if (a === undefined || b === undefined) return a ?? b;
    return a < b === this.reverse ? b : a;
  }
}
