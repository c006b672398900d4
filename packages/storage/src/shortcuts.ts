// Answers a point read from memory where it can. LevelDB's own look-up misses the processor's cache some thirty times.
import { KeyFilter } from './key-filter.js';
import type { StoreKey, Writes } from './store.js';

/** So many vain look-ups show that a filter is worth its memory. */
export const MISSES_BEFORE_FILTER = 16_384;
/** For each of the two generations of recent rows. */
export const RECENT_ROWS = 2048;
const RECENT_ROW_BYTES = 512;

/** The durable rows. */
export interface Source {
  get(key: StoreKey): Uint8Array | undefined;
  /** Shows every key that is durable at the call, and then calls `onEnd`, unless the store fails or stops. */
  listKeys(onKey: (key: StoreKey) => void, onEnd: () => void): void;
}

export class Shortcuts {
  /** Holds every durable key, and also those that were deleted since it was made. */
  private filter: KeyFilter | undefined;
  /** Is being made, and so says nothing yet. */
  private nextFilter: KeyFilter | undefined;
  private missesLeft = MISSES_BEFORE_FILTER;
  /** Small rows that were read lately, such as the grants and the session that every request needs. */
  private recent = new Map<StoreKey, Uint8Array>();
  private older = new Map<StoreKey, Uint8Array>();

  constructor(private readonly source: Source) {}

  get(key: StoreKey): Uint8Array | undefined {
    if (this.filter?.mayHold(key) === false) return undefined;
    const known = this.recent.get(key);
    if (known) return known;
    const value = this.older.get(key) ?? this.source.get(key);
    if (value) this.remember(key, value);
    else if (--this.missesLeft === 0) this.makeFilter();
    return value;
  }

  /** Must follow every batch, once it is durable and before it is read from here. */
  onDurable(writes: Writes): void {
    for (const [key, value] of writes) {
      if (value) {
        this.filter?.add(key);
        this.nextFilter?.add(key);
      }
      this.recent.delete(key);
      this.older.delete(key);
    }
  }

  private remember(key: StoreKey, value: Uint8Array): void {
    if (key.length + value.length > RECENT_ROW_BYTES) return;
    if (this.recent.size === RECENT_ROWS) [this.older, this.recent] = [this.recent, new Map()];
    this.recent.set(key, value);
  }

  /** Deleted keys clog a filter. The next is made when vain look-ups have cost more than making this one did. */
  private makeFilter(): void {
    const filter = new KeyFilter();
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
