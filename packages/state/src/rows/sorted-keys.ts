import type { Scan, StoreKey } from '@strongkv/storage';

/** Up to this many new keys are cheaper to insert one by one than to sort in. */
const FEW = 256;

/** A set of keys that is put in order only when it is searched, which most blocks never do. */
export class SortedKeys {
  private sorted: StoreKey[] = [];
  private added: StoreKey[] = [];

  add(key: StoreKey): void {
    this.added.push(key);
  }

  /** The first keys that the scan would meet. */
  within({ from, to, reverse, maxRows }: Scan): StoreKey[] {
    this.merge();
    const start = this.positionOf(from);
    const end = this.positionOf(to);
    if (reverse) return this.sorted.slice(Math.max(start, end - maxRows), end).reverse();
    return this.sorted.slice(start, Math.min(end, start + maxRows));
  }

  firstFrom(key: StoreKey): StoreKey | undefined {
    if (this.added.length > 0) this.merge();
    return this.sorted[this.positionOf(key)];
  }

  private merge(): void {
    if (this.added.length > FEW) {
      this.sorted = [...new Set(this.sorted.concat(this.added))].sort();
    } else {
      for (const key of this.added) {
        const position = this.positionOf(key);
        if (this.sorted[position] !== key) this.sorted.splice(position, 0, key);
      }
    }
    this.added = [];
  }

  private positionOf(key: StoreKey): number {
    let low = 0;
    let high = this.sorted.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.sorted[middle] ?? key) < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
