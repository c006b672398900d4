import type { Bytes, Revised, Scoped, WaitOptions } from './calls.js';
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
export interface Watch extends AsyncIterable<WatchEvent>, Scoped {
  /** Resolves, with the store's revision, when the watch has begun. */
  readonly ready: Promise<number>;
  /** Iterates whole revisions in place of single events. */
  batches(): AsyncIterable<WatchBatch>;
  /** Ends the loop without an error, as does the signal, and closing the client. */
  close(): void;
}

/** A range, or with none every key. `timeoutMs` applies to each page of the first list, and `signal` closes it. */
export interface MirrorOptions extends KeyRange, WaitOptions {
  /** Called after the copy has changed, and never with half a transaction. If it throws, the mirror stops. */
  readonly onChange?: ((changes: MirrorChange[]) => void) | undefined;
}

export interface MirrorChange extends Pick<Entry, 'key' | 'keyBytes'> {
  /** Undefined if the key was deleted. */
  readonly entry: Entry | undefined;
  readonly previous: Entry | undefined;
}

/** A local copy of a range, as it was at one recent revision. Once it has stopped, reading it throws the reason. */
export interface Mirror extends Scoped {
  /** By key, in no order. */
  readonly entries: ReadonlyMap<string, Entry>;
  readonly revision: number;
  /** Aborts when it stops: it or its client was closed, or the key has lost its rights. */
  readonly signal: AbortSignal;
  get(key: string): Entry | undefined;
  close(): void;
}
