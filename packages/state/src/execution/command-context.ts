import type { Task } from '@strongkv/storage';
import { type Cluster, type Entry, LIMITS } from '@strongkv/wire';
import type { Permissions } from '../access/permissions.js';
import {
  describeDeleteWeight,
  entryBytes,
  entryWeight,
  isOverDeleteWeight,
  OVERHEAD_BYTES,
} from '../kv/entry-sizes.js';
import { STATE_LIMITS, WORK } from '../limits.js';
import type { PendingState } from '../rows/pending-state.js';
import { CommandPostponed, failure } from './response.js';

/** Generous enough to cover an entry's share of its scan. */
const FREE_READING = { perEntry: WORK.scannedRow + 1, bytesPerUnit: (WORK.bytesPerUnit * 3) / 4 } as const;

class EntryTotals {
  keys = 0;
  weight = 0;

  add(entry: Entry): void {
    this.keys++;
    this.weight += entryWeight(entry);
  }

  isOver(keys: number, weight: number): boolean {
    return this.keys > keys || this.weight > weight;
  }
}

/** One command as it runs: for whom, on what, and how much of each limit it has used. */
export class CommandContext {
  /** Never less than the size of the encoded result. */
  resultBytes = OVERHEAD_BYTES;
  /** Whether the quota may refuse it. */
  addsData = false;
  readonly deleted = new EntryTotals();
  private readonly replaced = new EntryTotals();
  private readonly retired = new EntryTotals();
  private readingWork = 0;
  private hasMetUnswept = false;

  constructor(
    readonly cluster: Cluster,
    readonly state: PendingState,
    readonly caller: Permissions,
  ) {}

  chargeResult(bytes: number): void {
    this.resultBytes += bytes;
    if (this.resultBytes > LIMITS.resultBytes) {
      const message = `the result is over the limit resultBytes (${LIMITS.resultBytes}): ask for less at a time`;
      throw failure('result-too-large', message);
    }
  }

  /** Counts an entry that goes into the result. */
  countReturned(entry: Entry): Entry {
    this.chargeResult(entryBytes(entry));
    return entry;
  }

  /** Counts an entry that is overwritten, or at feature version 1 deleted. */
  countReplaced(entry: Entry): void {
    this.replaced.add(entry);
    const { changeKeys, changeWeight } = STATE_LIMITS;
    if (this.replaced.isOver(changeKeys, changeWeight)) {
      const limits = `the limits changeKeys (${changeKeys}) and changeWeight (${changeWeight} bytes)`;
      throw failure('change-too-large', `the command replaces more than ${limits} allow: do it in parts`);
    }
  }

  /** Counts an entry that is deleted. To find it was work that these limits bound, and `commandWork` need not. */
  countDeleted(entry: Entry): void {
    this.deleted.add(entry);
    this.readingWork -= FREE_READING.perEntry + Math.floor(entryBytes(entry) / FREE_READING.bytesPerUnit);
    const { deleteKeys, deleteWeightPerKey } = STATE_LIMITS;
    if (this.deleted.keys > deleteKeys || isOverDeleteWeight(this.deleted, deleteWeightPerKey)) {
      const limits = `the limits deleteKeys (${deleteKeys}) and deleteWeight (${describeDeleteWeight(deleteWeightPerKey)})`;
      throw failure('change-too-large', `the command deletes more than ${limits} allow: do it in parts`);
    }
  }

  /** Counts a deleted entry that a put must move out of its way, ahead of the sweep. */
  countRetired(entry: Entry): void {
    this.retired.add(entry);
    if (this.retired.weight > STATE_LIMITS.changeWeight) throw new CommandPostponed();
  }

  /** Runs and counts one step of a read that cannot be paged. */
  *countRead<Result>(step: Task<Result>): Task<Result> {
    const { work, unsweptEntries } = this.state;
    const result = yield* step;
    this.readingWork += this.state.work - work;
    this.hasMetUnswept ||= this.state.unsweptEntries > unsweptEntries;
    // Well before `commandWork`, so that the commands behind it in its request can still run.
    if (this.hasMetUnswept && this.readingWork > STATE_LIMITS.pageWork) throw new CommandPostponed();
    if (this.readingWork > STATE_LIMITS.commandWork) {
      const limit = `the limit commandWork (${STATE_LIMITS.commandWork})`;
      throw failure('read-too-large', `the command reads more than ${limit} allows: narrow it, or page in key order`);
    }
    return result;
  }
}
