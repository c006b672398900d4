// Keeps small rows that are read often. A read from LevelDB costs a new buffer and a checksum, even from its own cache.
import type { StoreKey, Writes } from '../store/store.js';

export const ROW_CACHE = {
  bytes: 8 * 1024 * 1024,
  largestValueBytes: 4096,
  /** What a row takes beside its key and value. */
  overheadBytes: 256,
  /** Only one in so many misses is kept, so that reading many rows once costs little. */
  missesPerAdmission: 8,
  /** A full cache starts anew only after this many, because what it drops is garbage until a full collection. */
  missesWhileFull: 1_000_000,
} as const;

export class RowCache {
  private readonly rows = new Map<StoreKey, Uint8Array>();
  /** Of all rows that were added since the cache was last empty. */
  private addedBytes = 0;
  private missesLeft = 0;

  constructor(private readonly read: (key: StoreKey) => Uint8Array | undefined) {}

  get(key: StoreKey): Uint8Array | undefined {
    const cached = this.rows.get(key);
    if (cached) return cached;
    const value = this.read(key);
    if (value && value.length <= ROW_CACHE.largestValueBytes && --this.missesLeft <= 0) this.add(key, value);
    return value;
  }

  /** Must follow every batch, once it is durable and before it is read from here. */
  onDurable(writes: Writes): void {
    for (const key of writes.keys()) this.rows.delete(key);
  }

  private get isFull(): boolean {
    return this.addedBytes >= ROW_CACHE.bytes;
  }

  private add(key: StoreKey, value: Uint8Array): void {
    if (this.isFull) {
      this.rows.clear();
      this.addedBytes = 0;
    }
    this.rows.set(key, value);
    this.addedBytes += ROW_CACHE.overheadBytes + key.length + value.length;
    this.missesLeft = this.isFull ? ROW_CACHE.missesWhileFull : ROW_CACHE.missesPerAdmission;
  }
}
