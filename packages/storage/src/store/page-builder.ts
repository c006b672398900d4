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
  offer(key: StoreKey, value: Uint8Array): void {
    this.addPendingBefore(key);
    if (!this.pending.has(key)) this.add(key, value);
  }

  finish(): Page {
    this.addPendingBefore(undefined);
    return { rows: this.rows, more: this.isFull };
  }

  private addPendingBefore(end: StoreKey | undefined): void {
    for (let key = this.pendingKeys.at(-1); key !== undefined && !this.isFull; key = this.pendingKeys.at(-1)) {
      if (end !== undefined && (this.scan.reverse ? key < end : key > end)) return;
      this.pendingKeys.pop();
      this.add(key, this.pending.get(key));
    }
  }

  private add(key: StoreKey, value: Uint8Array | undefined): void {
    if (value === undefined || this.isFull) return;
    this.rows.push({ key, value });
    this.bytes += value.length;
  }
}
