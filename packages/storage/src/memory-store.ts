// A store whose disk is a map and whose time is a parameter, for the simulator and for tests.
import type { Page, Scan, Store, StoreKey, Writes } from './store.js';
import type { Task } from './task.js';
import { WriteQueue } from './write-queue.js';

/** Calls `run` later: when a sync has ended, when lazy writes have waited enough, or when a page has been read. */
export type Schedule = (kind: 'sync' | 'lazy-sync' | 'scan', run: () => void) => void;

export interface MemoryStoreOptions {
  readonly schedule?: Schedule;
  /** Durable from the start. */
  readonly initialRows?: Writes;
}

export class MemoryStore implements Store {
  private readonly durable = new Map<StoreKey, Uint8Array>();
  private readonly sortedKeys: StoreKey[] = [];
  private readonly schedule: Schedule;
  private readonly queue = new WriteQueue({
    get: (key) => this.durable.get(key),
    sync: (writes, done) =>
      this.later('sync', () => {
        this.apply(writes);
        done();
      }),
    afterLazyDelay: (run) => this.later('lazy-sync', run),
  });

  constructor({ schedule = (_kind, run) => queueMicrotask(run), initialRows }: MemoryStoreOptions = {}) {
    this.schedule = schedule;
    if (initialRows) this.apply(initialRows);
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
      if (value) page.offer(key, value);
    }
    return page.finish();
  }

  write(writes: Writes, onDurable?: () => void): void {
    this.queue.write(writes, onDurable);
  }

  /** Silences this store, and gives what a power cut leaves: what was durable, and perhaps the batch being synced. */
  crash(keepInFlight: boolean, schedule: Schedule = this.schedule): MemoryStore {
    this.queue.stop();
    const survivor = new MemoryStore({ schedule, initialRows: this.durable });
    if (keepInFlight && this.queue.inFlight) survivor.apply(this.queue.inFlight);
    return survivor;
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
