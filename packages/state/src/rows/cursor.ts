import type { Row, StoreKey, Task } from '@strongkv/storage';
import type { RowRange } from './layout.js';
import type { PendingState } from './pending-state.js';

const CHUNK = { rows: 256, bytes: 256 * 1024 } as const;
/** Each chunk is several trips to another thread, which on a busy machine take longer than the reading. */
const BULK_CHUNK = { rows: 1000, bytes: 2 * 1024 * 1024 } as const;

export interface CursorOptions {
  readonly reverse?: boolean;
  /** How many rows the reader is likely to want. */
  readonly expected?: number;
  /** The reader will want all rows, however many. Only from feature version 2 on, since chunks count as work. */
  readonly isBulk?: boolean;
}

/** Steps through a range of rows, a chunk at a time. It may miss what is written ahead of it meanwhile. */
export class Cursor {
  private readonly reverse: boolean;
  private readonly largest: { readonly rows: number; readonly bytes: number };
  private maxRows: number;
  private rows: readonly Row[] = [];
  private position = 0;

  constructor(
    private readonly state: PendingState,
    private unread: RowRange,
    { reverse = false, expected = CHUNK.rows, isBulk = false }: CursorOptions = {},
  ) {
    this.reverse = reverse;
    this.largest = isBulk ? BULK_CHUNK : CHUNK;
    this.maxRows = Math.min(expected, this.largest.rows);
  }

  *peek(): Task<Row | undefined> {
    while (this.position === this.rows.length && this.unread.from < this.unread.to) yield* this.fetch();
    return this.rows[this.position];
  }

  *next(): Task<Row | undefined> {
    const row = this.rows[this.position] ?? (yield* this.peek());
    if (row) this.position++;
    return row;
  }

  /** Passes over the rows from `lowest` through `highest`, among which it stands. */
  skip(lowest: StoreKey, highest: StoreKey): void {
    const isWithin = (row: Row | undefined): boolean => row !== undefined && row.key >= lowest && row.key <= highest;
    while (isWithin(this.rows[this.position])) this.position++;
    const { from, to } = this.unread;
    if (this.reverse && lowest < to) this.unread = { from, to: lowest };
    if (!this.reverse && highest >= from) this.unread = { from: `${highest}\0`, to };
  }

  private *fetch(): Task<void> {
    const { reverse, maxRows, largest } = this;
    const { from, to } = this.unread;
    const { rows, last } = yield* this.state.scan({ from, to, reverse, maxRows, maxBytes: largest.bytes });
    this.rows = rows;
    this.position = 0;
    this.maxRows = Math.min(4 * maxRows, largest.rows);
    if (last === undefined) this.unread = { from: to, to };
    else this.unread = reverse ? { from, to: last } : { from: `${last}\0`, to };
  }
}
