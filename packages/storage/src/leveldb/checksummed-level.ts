// LevelDB, with every write synced and every record checked.
import { realpath } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { fromByteString, toByteString, toHex } from '@strongkv/wire';
import { DamagedStoreError, inUseError } from '../errors.js';
import { CACHED_TABLES } from '../files/open-files.js';
import type { KeyRange, Row, Scan, StoreKey, Writes } from '../store/store.js';
import { loadLevel } from './bindings.js';
import { type Database, type Entry, LevelIterator } from './iterator.js';
import { decodeRecord, encodeRecord } from './record.js';

const MIB = 1024 * 1024;
const CHUNK_ROWS = 1000;
/** A batch is put together in slices of this size, with each row counted as so much more, to let timers through. */
const SLICE = { bytes: 4 * MIB, bytesPerRow: 1024 } as const;

/** A second attempt within one process would fail, but would release the first one's lock as it did. */
const openPaths = new Set<string>();

let scratch = Buffer.alloc(0);

/** Good until the next call. A batch copies each record as it takes it, so one buffer serves them all. */
function borrowScratch(bytes: number): Buffer<ArrayBuffer> {
  if (scratch.length < bytes) scratch = Buffer.allocUnsafeSlow(2 * bytes);
  return scratch.subarray(0, bytes);
}

export interface RowCursor {
  /** Gives no rows only at the end. Rows that could not be read may be reported as late as that. */
  next(): Promise<Row[]>;
  close(): Promise<void>;
}

export class ChecksummedLevel {
  private constructor(
    readonly path: string,
    private readonly level: Database,
  ) {}

  static async open(path: string, mode: 'create' | 'existing'): Promise<ChecksummedLevel> {
    const Level = loadLevel();
    const location = await realpath(path);
    if (openPaths.has(location)) throw inUseError(path);
    openPaths.add(location);
    const level = new Level<Uint8Array, Buffer>(location, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      createIfMissing: mode === 'create',
      errorIfExists: mode === 'create',
      // So that `verifyTables` can read the indexes.
      compression: false,
      // Both databases share one background thread, so the journal's buffer must outlast a compaction of the state.
      writeBufferSize: 32 * MIB,
      // LevelDB makes a system call for each block that it writes, and two syncs for each table.
      blockSize: 32 * 1024,
      maxFileSize: 8 * MIB,
      cacheSize: 16 * MIB,
      maxOpenFiles: CACHED_TABLES,
    });
    await level.open().catch((error: unknown) => {
      openPaths.delete(location);
      throw error;
    });
    // On Node, `Level` is `ClassicLevel`, though its types do not say so.
    return new ChecksummedLevel(path, level as Database);
  }

  get(key: StoreKey): Uint8Array | undefined {
    const keyBytes = fromByteString(key);
    const record = this.level.getSync(keyBytes);
    return record && this.checked(keyBytes, record);
  }

  /** Shows the rows as they are at the call, a chunk at a time, for as long as `wanted` is above zero. */
  async read(
    { from, to, reverse }: Pick<Scan, 'from' | 'to' | 'reverse'>,
    onRow: (row: Row) => void,
    wanted: () => number = () => CHUNK_ROWS,
  ): Promise<void> {
    const iterator = new LevelIterator(this.level, { from, to }, reverse);
    try {
      while (wanted() > 0) {
        const chunk = await iterator.next(Math.min(wanted(), CHUNK_ROWS));
        if (chunk.length === 0) break;
        for (const entry of chunk) onRow(this.rowOf(entry));
      }
      await iterator.finish();
    } finally {
      await iterator.close();
    }
  }

  /** Shows the rows as they are at the call. */
  cursor(range: KeyRange): RowCursor {
    const iterator = new LevelIterator(this.level, range);
    return {
      next: async () => (await iterator.next(CHUNK_ROWS)).map((entry) => this.rowOf(entry)),
      close: () => iterator.close(),
    };
  }

  compact({ from, to }: KeyRange): Promise<void> {
    return this.level.compactRange(fromByteString(from), fromByteString(to));
  }

  /**
   * Always synced. LevelDB does not sync its log when it starts a new one, so an unsynced batch could vanish while a
   * later one survives.
   */
  async write(...parts: Writes[]): Promise<void> {
    const batch = this.level.batch();
    let sliceBytes = 0;
    for (const writes of parts) {
      for (const [key, value] of writes) {
        if (sliceBytes >= SLICE.bytes) {
          await nextTurn();
          sliceBytes = 0;
        }
        sliceBytes += SLICE.bytesPerRow + key.length + (value?.length ?? 0);
        const keyBytes = fromByteString(key);
        if (value === undefined) batch.del(keyBytes);
        else batch.put(keyBytes, encodeRecord(keyBytes, value, borrowScratch));
      }
    }
    await batch.write({ sync: true });
  }

  async close(): Promise<void> {
    await this.level.close();
    openPaths.delete(this.level.location);
  }

  private rowOf([key, record]: Entry): Row {
    return { key: toByteString(key), value: this.checked(key, record) };
  }

  private checked(key: Uint8Array, record: Buffer): Uint8Array {
    const value = decodeRecord(key, record);
    if (value) return value;
    const problem = `record ${toHex(key.subarray(0, 32))} fails its checksum`;
    throw new DamagedStoreError(this.path, problem, { table: toByteString(key.subarray(0, 1)) });
  }
}
