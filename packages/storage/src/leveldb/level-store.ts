// The store on disk.
import { rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { StrongKvError } from '@strongkv/wire';
import { diskError } from '../errors.js';
import { makeDirectory, syncDirectory } from '../files/durable-files.js';
import { ABSENT_STORE } from '../store/absent-store.js';
import {
  type KeyRange,
  type Page,
  type Row,
  type Scan,
  type Store,
  type StoreKey,
  TABLES,
  type View,
  type Writes,
} from '../store/store.js';
import { WriteOverlay } from '../store/write-overlay.js';
import { type DurableStorage, WriteQueue } from '../store/write-queue.js';
import { BloomFilteredReads } from './bloom-filtered-reads.js';
import { ChecksummedLevel } from './checksummed-level.js';
import { LastBatchFile } from './integrity/last-batch-file.js';
import { assertLogsReadable } from './integrity/log-files.js';
import { LostBatchDetector } from './integrity/lost-batch-detector.js';
import { verifyTables } from './integrity/table-files.js';
import { RowCache } from './row-cache.js';

const LAZY_SYNC_MS = 50;
/** Less than this is not worth a compaction. */
const RECLAIM_AFTER_BYTES = 8 * 1024 * 1024;

const counterOf = (path: string): string => `${path}.counter`;

export interface StoreHooks {
  /** Called once at most. Nothing is written or acknowledged after it. */
  readonly onFailure: (error: StrongKvError) => void;
  /** Every callback goes through this, so that its owner can catch what it throws. */
  readonly run: (callback: () => void) => void;
  /** How long a batch took to become durable. */
  readonly onSync?: (ms: number) => void;
}

export class LevelStore implements Store {
  private readonly queue: WriteQueue;
  private readonly reads: BloomFilteredReads;
  private readonly cache = new RowCache((key) => this.reads.get(key));
  /** How much an earlier run left is unknown. */
  private unreclaimedBytes = RECLAIM_AFTER_BYTES;
  private reclaiming: Promise<void> = Promise.resolve();
  private closing: Promise<void> | undefined;
  private endFlush: (() => void) | undefined;

  private constructor(
    private readonly level: ChecksummedLevel,
    private readonly counter: LastBatchFile,
    private readonly markers: LostBatchDetector,
    private readonly hooks: StoreHooks,
    after: LevelStore | undefined,
  ) {
    const storage: DurableStorage = {
      get: (key) => this.getDurable(key),
      sync: (writes, done) =>
        this.callBack('write to', this.sync(writes), (ms) => {
          if (ms !== undefined) this.hooks.onSync?.(ms);
          done();
        }),
      afterLazyDelay: (run) => setTimeout(run, LAZY_SYNC_MS),
    };
    this.queue = new WriteQueue(storage, after?.queue);
    this.reads = new BloomFilteredReads({
      get: (key) => level.get(key),
      listKeys: (onKey, onEnd) => this.callBack('read', this.listStateKeys(onKey), onEnd),
    });
  }

  /** Makes a database at `path`, and its counter beside it. It will open only for the same `owner`. */
  static async create(path: string, owner: Uint8Array, initialRows: Writes): Promise<void> {
    try {
      await LastBatchFile.create(counterOf(path));
      await makeDirectory(path);
      const level = await ChecksummedLevel.open(path, 'create');
      await level.write(initialRows, LostBatchDetector.begin(owner, initialRows)).finally(() => level.close());
      await syncDirectory(path);
    } catch (error) {
      throw diskError('create', path, error);
    }
  }

  /** The counter goes first, so that whatever a crash leaves of the database counts as damaged. */
  static async destroy(path: string): Promise<void> {
    await rm(counterOf(path), { force: true });
    await syncDirectory(dirname(path));
    await rm(path, { recursive: true, force: true });
    await syncDirectory(dirname(path));
  }

  /** No write becomes durable before the earlier ones of `after`. */
  static async open(path: string, owner: Uint8Array, hooks: StoreHooks, after?: LevelStore): Promise<LevelStore> {
    let level: ChecksummedLevel | undefined;
    let counter: LastBatchFile | undefined;
    try {
      await verifyTables(path);
      await assertLogsReadable(path);
      level = await ChecksummedLevel.open(path, 'existing');
      counter = await LastBatchFile.open(counterOf(path));
      const markers = await LostBatchDetector.load(level, owner, counter.initial);
      // A crash may have come between a sync and its count, and the replica is about to act on that batch.
      counter.set(markers.batch);
      await syncDirectory(path);
      return new LevelStore(level, counter, markers, hooks, after);
    } catch (error) {
      await Promise.allSettled([counter?.close(), level?.close()]);
      throw diskError('open', path, error);
    }
  }

  get isStopped(): boolean {
    return this.queue.isStopped;
  }

  get pendingBytes(): number {
    return this.queue.pendingBytes;
  }

  get(key: StoreKey): Uint8Array | undefined {
    return this.queue.get(key);
  }

  scan(scan: Scan, onPage: (page: Page) => void): void {
    if (this.queue.isStopped) return;
    const page = this.queue.startPage(scan);
    const onRow = (row: Row): void => {
      if (row.key[0] !== TABLES.internal) page.offer(row);
    };
    const reading = this.level.read(scan, onRow, () => (page.isFull ? 0 : page.wantedRows));
    this.callBack('read', reading, () => this.hooks.run(() => onPage(page.finish())));
  }

  view(range: KeyRange): View {
    if (this.isStopped) return ABSENT_STORE.view(range);
    const overlay = new WriteOverlay(this.queue.pendingIn(range));
    const cursor = this.level.cursor(range);
    let isClosed = false;
    return {
      next: (onPage) =>
        this.callBack('read', cursor.next(), (stored) => {
          const more = stored.length > 0;
          const rows = more ? overlay.over(stored.filter(({ key }) => key[0] !== TABLES.internal)) : overlay.rest();
          if (!isClosed) this.hooks.run(() => onPage({ rows, more }));
        }),
      close: () => {
        isClosed = true;
        this.callBack('read', cursor.close(), () => {});
      },
    };
  }

  /** LevelDB would get round to a range that is never written again only by chance. */
  reclaim(ranges: readonly KeyRange[]): void {
    if (this.unreclaimedBytes < RECLAIM_AFTER_BYTES) return;
    this.unreclaimedBytes = 0;
    for (const range of ranges) {
      this.reclaiming = this.reclaiming.then(() => (this.isStopped ? undefined : this.level.compact(range)));
    }
    this.callBack('write to', this.reclaiming, () => {});
  }

  write(writes: Writes, onDurable?: () => void): void {
    this.queue.write(writes, onDurable && (() => this.hooks.run(onDurable)));
  }

  /** Makes all earlier writes durable, unless the store has failed. Nothing is called back once it has settled. */
  close(): Promise<void> {
    this.closing ??= this.flushAndClose();
    return this.closing;
  }

  /** Closes without writing what is pending. */
  abandon(): Promise<void> {
    this.stop();
    return this.close();
  }

  /** Nothing is written or called back after this. */
  stop(): void {
    this.queue.stop();
    this.endFlush?.();
  }

  private async flushAndClose(): Promise<void> {
    if (!this.queue.isStopped) {
      await new Promise<void>((resolve) => {
        this.endFlush = resolve;
        this.queue.write(new Map(), () => this.stop());
      });
    }
    try {
      await Promise.allSettled([this.reclaiming]);
      // The database goes last, because its lock guards the counter too.
      await this.counter.close().finally(() => this.level.close());
    } catch (error) {
      throw diskError('close', this.level.path, error);
    }
  }

  private getDurable(key: StoreKey): Uint8Array | undefined {
    if (key[0] === TABLES.votingRecord) return this.markers.votingRows.get(key);
    try {
      return key[0] === TABLES.state ? this.cache.get(key) : this.level.get(key);
    } catch (error) {
      throw this.fail('read', error);
    }
  }

  /** With their values, for the checksums: LevelDB would pass over every key that a damaged one has jumped. */
  private async listStateKeys(onKey: (key: StoreKey) => void): Promise<void> {
    const cursor = this.level.cursor({ from: TABLES.state, to: '\xff' });
    try {
      for (let rows = await cursor.next(); rows.length > 0 && !this.isStopped; rows = await cursor.next()) {
        for (const { key } of rows) onKey(key);
      }
    } finally {
      await cursor.close();
    }
  }

  /** Gives the time that it took, if there was anything to write. */
  private async sync(writes: Writes): Promise<number | undefined> {
    if (writes.size === 0) return undefined;
    const start = performance.now();
    for (const value of writes.values()) this.unreclaimedBytes += value?.length ?? 0;
    await this.level.write(writes, this.markers.next(writes));
    if (this.queue.isStopped) return undefined;
    this.counter.set(this.markers.batch);
    this.reads.onDurable(writes);
    this.cache.onDurable(writes);
    return performance.now() - start;
  }

  /** What `done` throws is the caller's bug and no fault of the disk, so it is left to end the process. */
  private callBack<Value>(action: string, work: Promise<Value>, done: (value: Value) => void): void {
    work.then(
      (value) => {
        if (!this.queue.isStopped) done(value);
      },
      (error: unknown) => this.fail(action, error),
    );
  }

  private fail(action: string, cause: unknown): StrongKvError {
    const error = diskError(action, this.level.path, cause);
    if (!this.queue.isStopped) {
      this.stop();
      this.hooks.onFailure(error);
    }
    return error;
  }
}
