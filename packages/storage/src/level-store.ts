// The store on disk.
import { join } from 'node:path';
import { invariant, type StrongKvError } from '#wire';
import { BatchCounter } from './batch-counter.js';
import { CheckedLevel } from './checked-level.js';
import { diskError } from './errors.js';
import { makeDirectory, syncDirectory } from './files.js';
import { Ledger } from './ledger.js';
import { verifyTables } from './leveldb/tables.js';
import { type Page, type Row, type Scan, type Store, type StoreKey, TABLES, type Writes } from './store.js';
import { WriteQueue } from './write-queue.js';

const DATABASE = 'db';
const COUNTER = 'counter';
const LAZY_SYNC_MS = 50;

export interface StoreHooks {
  /** Called once at most. Nothing is written or acknowledged after it. */
  readonly onFailure: (error: StrongKvError) => void;
  /** How long a batch took to become durable. */
  readonly onSync?: (ms: number) => void;
}

export class LevelStore implements Store {
  private readonly queue = new WriteQueue({
    get: (key) => this.getDurable(key),
    sync: (writes, done) =>
      this.callBack('write to', this.sync(writes), (ms) => {
        if (ms !== undefined) this.hooks.onSync?.(ms);
        done();
      }),
    afterLazyDelay: (run) => setTimeout(run, LAZY_SYNC_MS),
  });
  private closing: Promise<void> | undefined;
  private endFlush: (() => void) | undefined;

  private constructor(
    private readonly level: CheckedLevel,
    private readonly counter: BatchCounter,
    private readonly ledger: Ledger,
    private readonly hooks: StoreHooks,
  ) {}

  /** Makes a store within an existing directory. It will open only for the same `owner`. */
  static async create(directory: string, owner: Uint8Array, initialRows: Writes): Promise<void> {
    const path = join(directory, DATABASE);
    try {
      await BatchCounter.create(join(directory, COUNTER));
      await makeDirectory(path);
      const level = await CheckedLevel.open(path, 'create');
      await level.write(initialRows, Ledger.begin(owner, initialRows)).finally(() => level.close());
      await syncDirectory(path);
    } catch (error) {
      throw diskError('create', path, error);
    }
  }

  static async open(directory: string, owner: Uint8Array, hooks: StoreHooks): Promise<LevelStore> {
    const path = join(directory, DATABASE);
    let level: CheckedLevel | undefined;
    let counter: BatchCounter | undefined;
    try {
      await verifyTables(path);
      level = await CheckedLevel.open(path, 'existing');
      counter = await BatchCounter.open(join(directory, COUNTER));
      const ledger = await Ledger.load(level, owner, counter.initial);
      // A crash may have come between a sync and its count, and the replica is about to act on that batch.
      counter.set(ledger.batch);
      await syncDirectory(path);
      return new LevelStore(level, counter, ledger, hooks);
    } catch (error) {
      await Promise.allSettled([counter?.close(), level?.close()]);
      throw diskError('open', path, error);
    }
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
    const onRow = ({ key, value }: Row): void => {
      if (key[0] !== TABLES.internal) page.offer(key, value);
    };
    const reading = this.level.read(scan, onRow, () => (page.isFull ? 0 : page.wantedRows));
    this.callBack('read', reading, () => onPage(page.finish()));
  }

  write(writes: Writes, onDurable?: () => void): void {
    this.queue.write(writes, onDurable);
  }

  /** Makes all earlier writes durable, unless the store has failed. Nothing is called back once it has settled. */
  close(): Promise<void> {
    this.closing ??= this.flushAndClose();
    return this.closing;
  }

  private async flushAndClose(): Promise<void> {
    if (!this.queue.isStopped) {
      await new Promise<void>((resolve) => {
        this.endFlush = resolve;
        this.queue.write(new Map(), () => this.stop());
      });
    }
    try {
      // The database goes last, because its lock guards the counter too.
      await this.counter.close().finally(() => this.level.close());
    } catch (error) {
      throw diskError('close', this.level.path, error);
    }
  }

  private getDurable(key: StoreKey): Uint8Array | undefined {
    invariant(!this.closing || !this.queue.isStopped, 'a closed store is not read');
    if (key[0] === TABLES.votingRecord) return this.ledger.votingRows.get(key);
    try {
      return this.level.get(key);
    } catch (error) {
      throw this.fail('read', error);
    }
  }

  /** Gives the time that it took, if there was anything to write. */
  private async sync(writes: Writes): Promise<number | undefined> {
    if (writes.size === 0) return undefined;
    const start = performance.now();
    await this.level.write(writes, this.ledger.next(writes));
    if (this.queue.isStopped) return undefined;
    this.counter.set(this.ledger.batch);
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

  private stop(): void {
    this.queue.stop();
    this.endFlush?.();
  }
}
