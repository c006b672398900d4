// Spares LevelDB the look-up of an absent key, which every put of a new key needs.

import type { StoreKey, Writes } from '../store/store.js';
import { BloomFilter } from './bloom-filter.js';

/** So many look-ups of absent keys show that a filter is worth its memory. */
export const MISSES_BEFORE_FILTER = 16_384;

/** The durable rows. */
export interface Source {
  get(key: StoreKey): Uint8Array | undefined;
  /** Shows every key that is durable at the call, and then calls `onEnd`, unless the store fails or stops. */
  listKeys(onKey: (key: StoreKey) => void, onEnd: () => void): void;
}

export class BloomFilteredReads {
  /** Holds every durable key, and also those that were deleted since it was made. */
  private filter: BloomFilter | undefined;
  /** Is being made, and so says nothing yet. */
  private nextFilter: BloomFilter | undefined;
  private missesLeft = MISSES_BEFORE_FILTER;

  constructor(private readonly source: Source) {}

  get(key: StoreKey): Uint8Array | undefined {
    if (this.filter?.mayHold(key) === false) return undefined;
    const value = this.source.get(key);
    if (value === undefined && --this.missesLeft === 0) this.makeFilter();
    return value;
  }

  /** Must follow every batch, once it is durable and before it is read from here. */
  onDurable(writes: Writes): void {
    for (const [key, value] of writes) {
      if (value === undefined) continue;
      this.filter?.add(key);
      this.nextFilter?.add(key);
    }
  }

  /** Deleted keys clog a filter. The next is made when such look-ups have cost more than making this one did. */
  private makeFilter(): void {
    const filter = new BloomFilter();
    let keys = 0;
    this.nextFilter = filter;
    this.source.listKeys(
      (key) => {
        filter.add(key);
        keys++;
      },
      () => {
        this.filter = filter;
        this.nextFilter = undefined;
        this.missesLeft = MISSES_BEFORE_FILTER + keys;
      },
    );
  }
}
