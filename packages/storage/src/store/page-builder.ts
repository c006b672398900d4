import type { Page, Row, Scan, StoreKey, Writes } from './store.js';

/** Makes one page of a scan from the rows on disk and the writes that have not reached it. */
export class PageBuilder {
  private readonly rows: Row[] = [];
  private bytes = 0;
  /** In reverse order of the scan, so that the next one is popped. */
  private readonly pendingKeys: StoreKey[];

  /** `pending` holds only keys within the scan's range. */
  constructor(
    private readonly scan: Scan,
    private readonly pending: Writes,
  ) {
    this.pendingKeys = [...pending.keys()].sort();
    if (!scan.reverse) this.pendingKeys.reverse();
  }

  get isFull(): boolean {
    const { length } = this.rows;
    return length >= this.scan.maxRows || (length > 0 && this.bytes >= this.scan.maxBytes);
  }

  /** The most rows from disk that can still matter: each pending write may hide one. */
  get wantedRows(): number {
    return this.scan.maxRows - this.rows.length + this.pendingKeys.length;
  }

  /** Takes the rows on disk in the order of the scan. */
  offer(row: Row): void {
    const isReplaced = this.addPendingThrough(row.key);
    if (!isReplaced) this.add(row);
  }

  finish(): Page {
    this.addPendingThrough(undefined);
    return { rows: this.rows, more: this.isFull };
  }

  /** Tells whether `end` itself is pending, which spares hashing every key on disk. */
  private addPendingThrough(end: StoreKey | undefined): boolean {
    for (let key = this.pendingKeys.at(-1); key !== undefined && !this.isFull; key = this.pendingKeys.at(-1)) {
      if (end !== undefined && (this.scan.reverse ? key < end : key > end)) break;
      this.pendingKeys.pop();
      const value = this.pending.get(key);
      if (value) this.add({ key, value });
      if (key === end) return true;
    }
    return false;
  }

  private add(row: Row): void {
    if (this.isFull) return;
    this.rows.push(row);
    this.bytes += row.value.length;
  }
}
