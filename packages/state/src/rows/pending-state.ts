import { type Row, type Scan, type StoreKey, scan, type Task } from '@strongkv/storage';
import type { KeyChange, Revision, RevisionPart } from '@strongkv/wire';
import { WORK } from '../limits.js';
import { copyHead, type Head, type Mutable } from './head.js';
import { SECTION_LENGTH } from './layout.js';
import { SortedKeys } from './sorted-keys.js';

export interface Chunk {
  readonly rows: readonly Row[];
  /** The last key that was considered, unless the range is used up. It may be one that a pending write deletes. */
  readonly last: StoreKey | undefined;
}

interface Undo {
  readonly key: StoreKey;
  readonly wasWritten: boolean;
  readonly value: Uint8Array | undefined;
}

/** The state as a block has left it so far: the store, under the writes that are still to be made. */
export class PendingState {
  head: Mutable<Head>;
  readonly writes = new Map<StoreKey, Uint8Array | undefined>();
  /** The revision that is being made: the parts that have their rows already, and the changes after those. */
  parts: RevisionPart[] = [];
  changes: KeyChange[] = [];
  /** The latest revisions, which are yet to get their row in the change log, and about the size of that row. */
  run: Revision[] = [];
  runBytes = 0;
  /** What was undone took time too, and stays counted. */
  work = 0;
  /** How many entries reads have met that are deleted and not yet swept. */
  unsweptEntries = 0;
  /** The lease that was to expire first may have been renewed or ended. */
  hasLostFirstLease = false;
  /** Of the block that is running. Reads that skip the log do not depend on it. */
  featureVersion = 1;
  private readonly sections = new Map<StoreKey, SortedKeys>();
  /** Written since the last scan. Most blocks never scan. */
  private readonly unsorted: StoreKey[] = [];
  private undos: Undo[] | undefined;

  constructor(head: Head) {
    this.head = copyHead(head);
  }

  get hasChanges(): boolean {
    return this.changes.length > 0 || this.parts.length > 0;
  }

  *get(key: StoreKey): Task<Uint8Array | undefined> {
    // Not through `read`: every generator on the way is paid for twice by each row that is read.
    const value = this.writes.has(key) ? this.writes.get(key) : ((yield key) as Uint8Array | undefined);
    this.charge(WORK.pointRead, key, value);
    return value;
  }

  /** An undefined value deletes the row. */
  set(key: StoreKey, value: Uint8Array | undefined): void {
    const wasWritten = this.writes.has(key);
    this.undos?.push({ key, wasWritten, value: wasWritten ? this.writes.get(key) : undefined });
    if (!wasWritten) this.unsorted.push(key);
    this.writes.set(key, value);
    this.charge(WORK.write, key, value);
  }

  /** The scan must stay within one section. */
  *scan(range: Scan): Task<Chunk> {
    const stored = (yield* scan(range)).rows;
    for (const key of this.unsorted.splice(0)) this.sectionOf(key).add(key);
    const written = this.sectionOf(range.from).within(range);
    this.work += WORK.scan + written.length * WORK.scannedRow;
    let bytes = 0;
    for (const { key, value } of stored) {
      this.charge(WORK.scannedRow, key, value);
      bytes += value.length;
    }
    // Stores may differ on `more` where a limit falls on the last row, and work must not.
    const isCut = stored.length >= range.maxRows || bytes >= range.maxBytes;
    const lastStored = isCut ? stored.at(-1)?.key : undefined;
    if (written.length === 0) return { rows: stored, last: lastStored };

    const order = (a: StoreKey, b: StoreKey): number => (a === b ? 0 : a < b === range.reverse ? 1 : -1);
    const [last] = [lastStored, written[range.maxRows - 1]].filter((key) => key !== undefined).sort(order);
    const rows = stored.filter(({ key }) => !this.writes.has(key));
    for (const key of written) {
      const value = this.writes.get(key);
      if (value) rows.push({ key, value });
    }
    const known = last === undefined ? rows : rows.filter(({ key }) => order(key, last) <= 0);
    return { rows: known.sort((a, b) => order(a.key, b.key)), last };
  }

  /** If the task throws, nothing that it did remains. */
  *atomically<Result>(task: Task<Result>): Task<Result> {
    const head = copyHead(this.head);
    const undos: Undo[] = [];
    this.undos = undos;
    try {
      return yield* task;
    } catch (error) {
      for (const { key, wasWritten, value } of undos.reverse()) {
        if (wasWritten) this.writes.set(key, value);
        else this.writes.delete(key);
      }
      this.head = head;
      this.parts = [];
      this.changes = [];
      throw error;
    } finally {
      this.undos = undefined;
    }
  }

  /** For any change that an unordered read can see. */
  markChanged(): void {
    this.head.changedAtHeight = this.head.height;
  }

  private charge(work: number, key: StoreKey, value: Uint8Array | undefined): void {
    this.work += work + Math.floor((key.length + (value?.length ?? 0)) / WORK.bytesPerUnit);
  }

  private sectionOf(key: StoreKey): SortedKeys {
    const name = key.slice(0, SECTION_LENGTH);
    let keys = this.sections.get(name);
    if (!keys) {
      keys = new SortedKeys();
      this.sections.set(name, keys);
    }
    return keys;
  }
}
