// Random keys and values, drawn in bulk, because a load often shares its cores with the store.
import { randomFillSync } from 'node:crypto';
import type { Pair } from './target.js';

export const RANDOM_KEY_BYTES = 16;
const KEYS_PER_PAGE = 4096;
/** Values repeat only after this much, which is further than a store's compression looks. */
const VALUE_POOL_BYTES = 8 * 1024 * 1024;

/** Each key is the prefix and 16 random bytes. */
export class RandomData {
  readonly keyBytes: number;
  private readonly values = randomFillSync(new Uint8Array(VALUE_POOL_BYTES));
  private readonly indexedPages: Uint8Array[] = [];
  private newKeysPage: Uint8Array = new Uint8Array();
  private newKeys = 0;

  constructor(
    readonly valueBytes: number,
    private readonly prefix: Uint8Array = new Uint8Array(),
  ) {
    this.keyBytes = prefix.length + RANDOM_KEY_BYTES;
  }

  /** A new key each time, which is not remembered. */
  newPair(): Pair {
    const index = this.newKeys++;
    if (index % KEYS_PER_PAGE === 0) this.newKeysPage = this.newPage();
    return this.pairOf(this.newKeysPage, index);
  }

  /** The same pair for the same index. */
  pairAt(index: number): Pair {
    const number = Math.floor(index / KEYS_PER_PAGE);
    this.indexedPages[number] ??= this.newPage();
    return this.pairOf(this.indexedPages[number], index);
  }

  private newPage(): Uint8Array {
    const page = randomFillSync(new Uint8Array(KEYS_PER_PAGE * this.keyBytes));
    for (let start = 0; start < page.length; start += this.keyBytes) page.set(this.prefix, start);
    return page;
  }

  private pairOf(page: Uint8Array, index: number): Pair {
    const keyStart = (index % KEYS_PER_PAGE) * this.keyBytes;
    const valueStart = (index * this.valueBytes) % (VALUE_POOL_BYTES - this.valueBytes);
    return {
      key: page.subarray(keyStart, keyStart + this.keyBytes),
      value: this.values.subarray(valueStart, valueStart + this.valueBytes),
    };
  }
}
