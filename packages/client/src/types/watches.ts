import type { Bytes, Revised, WaitOptions } from './calls.js';
import type { Entry, KeyRange } from './kv.js';

/** One key, a range, or with neither every key. */
export interface WatchOptions extends KeyRange, WaitOptions {
  readonly key?: Bytes;
  /** The first revision to report. Left out: whatever happens after the watch has begun. */
  readonly fromRevision?: number | undefined;
  /** Asks for the entry that each event replaced. */
  readonly previous?: boolean | undefined;
}

export type WatchEvent = Pick<Entry, 'key' | 'keyBytes'> & {
  readonly revision: number;
  readonly previous: Entry | undefined;
} & ({ readonly type: 'put'; readonly entry: Entry } | { readonly type: 'delete'; readonly entry: undefined });

/** Every event after the batch before, up to the end of `revision`. With none, it shows progress. */
export interface WatchBatch extends Revised {
  readonly events: WatchEvent[];
}

/** Is iterated once. Leaving the loop closes it. */
export interface Watch extends AsyncIterable<WatchEvent> {
  /** Resolves, with the store's revision, when the watch has begun. */
  readonly ready: Promise<number>;
  /** Iterates whole revisions in place of single events. */
  batches(): AsyncIterable<WatchBatch>;
  /** Ends the loop without an error, as does the signal, and closing the client. */
  close(): void;
}
