// An iterator that steers round the defects of LevelDB 1.20 and its binding. It relies on more than classic-level
// promises, so package.json pins that, and test/iterator.test.ts would show a change.

import { fromByteString } from '@strongkv/wire';
import type { ClassicLevel, Iterator } from 'classic-level';
import { codeOf } from '../errors.js';
import type { KeyRange } from '../store/store.js';

const CHUNK_BYTES = 256 * 1024;
const WORTH_FREEING_BYTES = 16 * 1024;

export type Database = ClassicLevel<Uint8Array, Buffer>;
export type Entry = readonly [key: Uint8Array, record: Buffer];

/** Shows the rows as they are when it is made. They can be trusted once it has reached its end, or finished. */
export class LevelIterator {
  private readonly iterator: Iterator<Database, Uint8Array, Buffer>;
  private readonly signal = new AbortController().signal;
  private lastChunk: readonly Entry[] = [];

  /**
   * It holds no snapshot. During one, compactions keep every later version of a row, and may spread them over two
   * tables. LevelDB can then move the newer table down alone, and answers with an old version for good
   * (github.com/google/leveldb/issues/320). An iterator needs only the snapshot's sequence number.
   */
  constructor(level: Database, { from, to }: KeyRange, reverse = false) {
    // Given none, it would open its own. Each read would insist that this one is still open.
    const snapshot = Object.assign(level.snapshot(), { ref() {}, unref() {} });
    const range = { gte: fromByteString(from), lt: fromByteString(to), reverse };
    try {
      this.iterator = level.iterator({ ...range, snapshot, signal: this.signal, highWaterMarkBytes: CHUNK_BYTES });
    } finally {
      void snapshot.close();
    }
  }

  /** Gives none only at the end. */
  async next(maxRows: number): Promise<Entry[]> {
    const chunk = await this.iterator.nextv(maxRows);
    if (chunk.length > 0) this.lastChunk = chunk;
    return chunk;
  }

  /**
   * Ends with a read that is aborted, because the binding reports a table that LevelDB has passed over as unreadable
   * only when a read comes up short. That also frees its copy of the last chunk, which V8 does not know of, and which
   * would otherwise wait for a full garbage collection.
   */
  async finish(): Promise<void> {
    const lastKey = this.lastChunk.at(-1)?.[0];
    const bytes = this.lastChunk.reduce((sum, [key, record]) => sum + key.length + record.length, 0);
    // At the end of its range it would not read again.
    if (lastKey && bytes > WORTH_FREEING_BYTES) this.iterator.seek(lastKey);
    // Only the event: with a signal that says "aborted", the read would not begin.
    this.signal.dispatchEvent(new Event('abort'));
    await this.iterator.nextv(1).catch((error: unknown) => {
      if (codeOf(error) !== 'LEVEL_ABORTED') throw error;
    });
  }

  close(): Promise<void> {
    return this.iterator.close();
  }
}
