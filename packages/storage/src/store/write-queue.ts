// Group commit, the same for the real store and the simulated one.
import { invariant } from '@strongkv/wire';
import { stoppedStoreError } from '../errors.js';
import { PageBuilder } from './page-builder.js';
import { type KeyRange, type Scan, type StoreKey, TABLES, type Writes } from './store.js';

/** Writes that nobody waits for are synced at once when they reach this size. */
export const LAZY_SYNC_BYTES = 1024 * 1024;

export interface DurableStorage {
  /** Makes the writes durable, all or none, and then calls `done`, never before it returns. */
  sync(writes: Writes, done: () => void): void;
  get(key: StoreKey): Uint8Array | undefined;
  /** Calls `run` when writes that nobody waits for have waited long enough. */
  afterLazyDelay(run: () => void): void;
}

class WriteBatch {
  readonly writes = new Map<StoreKey, Uint8Array | undefined>();
  readonly callbacks: (() => void)[] = [];
  bytes = 0;
  urgency: 'none' | 'lazy' | 'due' = 'none';
}

const WIDER_THAN_A_BYTE = /[\u0100-\uffff]/;

/** One batch is being synced, at most, while the next one fills. */
export class WriteQueue {
  private filling = new WriteBatch();
  private syncing: WriteBatch | undefined;
  /** Lasts through a batch's callbacks, so that all they write shares one sync. */
  private busy = false;
  private isHeldBack = false;
  private stopped = false;

  /** A batch is synced only once all that had been written to `after` is durable. */
  constructor(
    private readonly storage: DurableStorage,
    private readonly after?: WriteQueue,
  ) {}

  get pendingBytes(): number {
    return this.stopped ? 0 : this.filling.bytes + (this.syncing?.bytes ?? 0);
  }

  get inFlight(): Writes | undefined {
    return this.isHeldBack ? undefined : this.syncing?.writes;
  }

  get isStopped(): boolean {
    return this.stopped;
  }

  get(key: StoreKey): Uint8Array | undefined {
    if (this.stopped) throw stoppedStoreError();
    if (this.filling.writes.has(key)) return this.filling.writes.get(key);
    if (this.syncing?.writes.has(key)) return this.syncing.writes.get(key);
    return this.storage.get(key);
  }

  /** The page will show the writes that are pending now, and no later ones. */
  startPage(scan: Scan): PageBuilder {
    return new PageBuilder(scan, this.pendingIn(scan));
  }

  /** A copy, which later writes leave as it is. */
  pendingIn({ from, to }: KeyRange): Writes {
    invariant(!WIDER_THAN_A_BYTE.test(from + to), "a scan's bounds are byte strings");
    const pending = new Map<StoreKey, Uint8Array | undefined>();
    const collect = (value: Uint8Array | undefined, key: StoreKey): void => {
      if (key >= from && key < to) pending.set(key, value);
    };
    this.syncing?.writes.forEach(collect);
    this.filling.writes.forEach(collect);
    return pending;
  }

  write(writes: Writes, onDurable?: () => void): void {
    if (this.stopped) return;
    for (const key of writes.keys()) {
      invariant(key[0] !== TABLES.internal && !WIDER_THAN_A_BYTE.test(key), "a key is bytes, in a caller's table");
    }
    const batch = this.filling;
    for (const [key, value] of writes) {
      const replaced = batch.writes.has(key) ? (batch.writes.get(key)?.length ?? 0) + key.length : 0;
      batch.bytes += key.length + (value?.length ?? 0) - replaced;
      batch.writes.set(key, value);
    }
    if (onDurable) batch.callbacks.push(onDurable);
    if (onDurable || batch.bytes >= LAZY_SYNC_BYTES) this.syncNow();
    else if (batch.urgency === 'none' && writes.size > 0) this.syncLater(batch);
  }

  /** Nothing is written or acknowledged after this. */
  stop(): void {
    this.stopped = true;
  }

  private syncLater(batch: WriteBatch): void {
    batch.urgency = 'lazy';
    this.storage.afterLazyDelay(() => {
      if (this.filling === batch) this.syncNow();
    });
  }

  private syncNow(): void {
    this.filling.urgency = 'due';
    this.syncIfDue();
  }

  private syncIfDue(): void {
    const batch = this.filling;
    if (this.stopped || this.busy || batch.urgency !== 'due') return;
    this.busy = true;
    this.syncing = batch;
    this.filling = new WriteBatch();
    const sync = (): void => {
      this.isHeldBack = false;
      if (!this.stopped) this.storage.sync(batch.writes, () => this.acknowledge(batch));
    };
    this.isHeldBack = batch.writes.size > 0 && (this.after?.isStopped || Boolean(this.after?.pendingBytes));
    if (this.isHeldBack) this.after?.write(new Map(), sync);
    else sync();
  }

  private acknowledge(batch: WriteBatch): void {
    this.syncing = undefined;
    for (const callback of batch.callbacks) {
      if (!this.stopped) callback();
    }
    this.busy = false;
    this.syncIfDue();
  }
}
