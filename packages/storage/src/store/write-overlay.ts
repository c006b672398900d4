import type { Row, StoreKey, Writes } from './store.js';

/** Lays the writes that were pending at one moment over the rows that were on disk at that moment. */
export class WriteOverlay {
  /** In reverse order, so that the next one is popped. */
  private readonly keys: StoreKey[];

  constructor(private readonly pending: Writes) {
    this.keys = [...pending.keys()].sort().reverse();
  }

  /** Takes the stored rows in order. What it gives for them may be empty, if all are deleted. */
  over(stored: readonly Row[]): Row[] {
    const rows: Row[] = [];
    for (const row of stored) {
      this.takeBefore(row.key, rows);
      if (!this.pending.has(row.key)) rows.push(row);
    }
    return rows;
  }

  /** The rows after the last stored one. */
  rest(): Row[] {
    return this.takeBefore(undefined, []);
  }

  private takeBefore(end: StoreKey | undefined, rows: Row[]): Row[] {
    for (let key = this.keys.at(-1); key !== undefined && (end === undefined || key < end); key = this.keys.at(-1)) {
      this.keys.pop();
      const value = this.pending.get(key);
      if (value) rows.push({ key, value });
    }
    return rows;
  }
}
