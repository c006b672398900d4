import type { Task } from '#storage';
import { type Cluster, type Entry, LIMITS } from '#wire';
import type { Caller } from './access.js';
import type { Draft } from './draft.js';
import { STATE_LIMITS } from './limits.js';
import { failure } from './response.js';
import { entryBytes, entryWeight, OVERHEAD_BYTES } from './sizes.js';

/** One command as it runs: for whom, on what, and how much of each limit it has used. */
export class Call {
  /** Never less than the size of the encoded result. */
  resultBytes = OVERHEAD_BYTES;
  /** Whether the quota may refuse it. */
  addsData = false;
  private readingWork = 0;
  private replacedKeys = 0;
  private replacedWeight = 0;

  constructor(
    readonly cluster: Cluster,
    readonly draft: Draft,
    readonly caller: Caller,
  ) {}

  chargeResult(bytes: number): void {
    this.resultBytes += bytes;
    if (this.resultBytes > LIMITS.resultBytes) {
      const message = `the result is over the limit resultBytes (${LIMITS.resultBytes}): ask for less at a time`;
      throw failure('result-too-large', message);
    }
  }

  /** Counts an entry that goes into the result. */
  returning(entry: Entry): Entry {
    this.chargeResult(entryBytes(entry));
    return entry;
  }

  /** Counts an entry that is overwritten or deleted. */
  replacing(entry: Entry): void {
    this.replacedWeight += entryWeight(entry);
    const { changeKeys, changeWeight } = STATE_LIMITS;
    if (++this.replacedKeys > changeKeys || this.replacedWeight > changeWeight) {
      const limits = `the limits changeKeys (${changeKeys}) and changeWeight (${changeWeight} bytes)`;
      throw failure('change-too-large', `the command replaces more than ${limits} allow: do it in parts`);
    }
  }

  /** Runs and counts one step of a read that cannot be paged. */
  *reading<Result>(step: Task<Result>): Task<Result> {
    const before = this.draft.work;
    const result = yield* step;
    this.readingWork += this.draft.work - before;
    if (this.readingWork > STATE_LIMITS.commandWork) {
      const limit = `the limit commandWork (${STATE_LIMITS.commandWork})`;
      throw failure('read-too-large', `the command reads more than ${limit} allows: narrow it, or page in key order`);
    }
    return result;
  }
}
