// A store whose disk is a map and whose time is a parameter, for the simulator and for tests.

import type { Task } from '../store/read-task.js';
import type { KeyRange, Page, Scan, Store, StoreKey, View, Writes } from '../store/store.js';
import { type DurableStorage, WriteQueue } from '../store/write-queue.js';

const VIEW_PAGE_ROWS = 16;

/** Calls `run` later: when a sync has ended, lazy writes have waited enough, a page is read, or a file is done with. */
export type Schedule = (kind: 'sync' | 'lazy-sync' | 'scan' | 'file', run: () => void) => void;

export interface MemoryStoreOptions {
  readonly schedule?: Schedule;
  /** Durable from the start. */
  readonly initialRows?: Writes;
  /** No write becomes durable before the earlier ones of this store. */
  readonly after?: MemoryStore;
}

export class MemoryStore implements Store {
  private readonly durable = new Map<StoreKey, Uint8Array>();
  private readonly sortedKeys: StoreKey[] = [];
  private readonly schedule: Schedule;
  private readonly queue: WriteQueue;

  constructor({ schedule = (_kind, run) => queueMicrotask(run), initialRows, after }: MemoryStoreOptions = {}) {
    this.schedule = schedule;
    const storage: DurableStorage = {
      get: (key) => this.durable.get(key),
      sync: (writes, done) =>
        this.later('sync', () => {
          this.apply(writes);
          done();
        }),
      afterLazyDelay: (run) => this.later('lazy-sync', run),
    };
    this.queue = new WriteQueue(storage, after?.queue);
    if (initialRows) this.apply(initialRows);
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
    const page = this.scanNow(scan);
    this.later('scan', () => onPage(page));
  }

  scanNow(scan: Scan): Page {
    const page = this.queue.startPage(scan);
    const start = this.positionOf(scan.from);
    const end = this.positionOf(scan.to);
    for (let step = 0; step < end - start && !page.isFull; step++) {
      const key = this.sortedKeys[scan.reverse ? end - 1 - step : start + step] ?? '';
      const value = this.durable.get(key);
      if (value) page.offer({ key, value });
    }
    return page.finish();
  }

  view(range: KeyRange): View {
    const rows = [...this.scanNow({ ...range, reverse: false, maxRows: Infinity, maxBytes: Infinity }).rows];
    let isClosed = false;
    return {
      next: (onPage) =>
        this.later('scan', () => isClosed || onPage({ rows: rows.splice(0, VIEW_PAGE_ROWS), more: rows.length > 0 })),
      close() {
        isClosed = true;
      },
    };
  }

  /** Deleted rows take no space here. */
  reclaim(): void {}

  write(writes: Writes, onDurable?: () => void): void {
    this.queue.write(writes, onDurable);
  }

  stop(): void {
    this.queue.stop();
  }

  /** Silences this store, and gives what a power cut leaves: what was durable, and perhaps the batch being synced. */
  cutPower(keepInFlight: boolean): Writes {
    this.stop();
    return new Map([...this.durable, ...(keepInFlight ? (this.queue.inFlight ?? []) : [])]);
  }

  /** The store that is found after a power cut. */
  crash(keepInFlight: boolean, schedule: Schedule = this.schedule): MemoryStore {
    return new MemoryStore({ schedule, initialRows: this.cutPower(keepInFlight) });
  }

  private later(kind: Parameters<Schedule>[0], run: () => void): void {
    this.schedule(kind, () => {
      if (!this.queue.isStopped) run();
    });
  }

  private apply(writes: Writes): void {
    for (const [key, value] of writes) {
      if (value === undefined) {
        if (this.durable.delete(key)) this.sortedKeys.splice(this.positionOf(key), 1);
      } else {
        if (!this.durable.has(key)) this.sortedKeys.splice(this.positionOf(key), 0, key);
        this.durable.set(key, value);
      }
    }
  }

  /** The number of durable keys below `key`. */
  private positionOf(key: StoreKey): number {
    let low = 0;
    let high = this.sortedKeys.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.sortedKeys[middle] ?? '') < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Runs a task, scans and all, without waiting. */
export function runToEnd<Result>(task: Task<Result>, store: MemoryStore): Result {
  let step = task.next();
  while (!step.done) {
    step = task.next(typeof step.value === 'string' ? store.get(step.value) : store.scanNow(step.value));
  }
  return step.value;
}
