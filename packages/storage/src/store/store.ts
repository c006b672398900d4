// The contract between the code that keeps data and the code that decides what to keep.

/** One character for each byte (see `toByteString`). Its first character names its table. */
export type StoreKey = string;

export const TABLES = {
  /** The store's own bookkeeping. */
  internal: 'i',
  votingRecord: 'v',
  blocks: 'b',
  commits: 'c',
  evidence: 'e',
  /** The commits that ended epochs. */
  transitions: 't',
  /** Where the log begins. */
  logStart: 'p',
  /** The replicated state: the same on every replica at the same height. */
  state: 's',
} as const;

export interface Row {
  readonly key: StoreKey;
  readonly value: Uint8Array;
}

/** An undefined value deletes the key. */
export type Writes = ReadonlyMap<StoreKey, Uint8Array | undefined>;

/** Parts the rows of the replicated state from those of the journal. */
export function splitRows(rows: Writes): { readonly journal: Writes; readonly state: Writes } {
  const pick = (isState: boolean): Writes =>
    new Map([...rows].filter(([key]) => (key[0] === TABLES.state) === isState));
  return { journal: pick(false), state: pick(true) };
}

/** Rows from `from` up to, but without, `to`. */
export interface KeyRange {
  readonly from: StoreKey;
  readonly to: StoreKey;
}

export interface Scan extends KeyRange {
  readonly reverse: boolean;
  readonly maxRows: number;
  /** The row whose value brings the total to this is the last. */
  readonly maxBytes: number;
}

export interface Page {
  readonly rows: readonly Row[];
  /** A limit of the scan was reached, so there may be more. */
  readonly more: boolean;
}

export interface View {
  /**
   * Gives the next few rows in key order, which may be none. One call at a time. A failed read may be reported as late
   * as the end, so trust no page before the last has come.
   */
  next(onPage: (page: Page) => void): void;
  /** Nothing is called back after this. */
  close(): void;
}

/**
 * An ordered map on disk. Reads see every earlier write, durable or not. Writes are atomic and become durable in
 * order, so a crash keeps a prefix of them. After any error the store reports it once and calls nothing back.
 * Callbacks never run before the call that took them returns.
 */
export interface Store {
  /** After an error, a reset or closing. Reads then throw DamagedStoreError, and all else does nothing. */
  readonly isStopped: boolean;
  /** The size of the keys and values that are written but not yet durable. */
  readonly pendingBytes: number;
  /** Throws if the record is damaged. */
  get(key: StoreKey): Uint8Array | undefined;
  scan(scan: Scan, onPage: (page: Page) => void): void;
  /** The rows of a range as they are now, whatever is written later. It must be closed. */
  view(range: KeyRange): View;
  /** A hint that the ranges have been deleted, and that their space is wanted back. */
  reclaim(ranges: readonly KeyRange[]): void;
  /** With `onDurable`, syncs now. Without it, the writes share the next sync, which comes soon in any case. */
  write(writes: Writes, onDurable?: () => void): void;
}
