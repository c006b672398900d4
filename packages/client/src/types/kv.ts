import type { Bytes, CallOptions, Json, Revised, WaitOptions } from './calls.js';
import type { Lease } from './leases.js';

export interface Entry {
  /** The key as UTF-8 text. `keyBytes` is exact for any key. */
  readonly key: string;
  readonly keyBytes: Uint8Array;
  readonly value: Uint8Array;
  /** 1 when the key is created, and one more with each put. */
  readonly version: number;
  readonly createRevision: number;
  readonly modRevision: number;
  /** The id of its lease, if it has one. */
  readonly lease: string | undefined;
  text(): string;
  json<Value = unknown>(): Value;
  /** For `JSON.stringify`: the key and the value as text, or as `keyBase64` and `valueBase64` if they are not UTF-8. */
  toJSON(): { readonly [field: string]: Json };
}

/**
 * The keys with a prefix, from `start` up to, but without, `end`. Each of the three may be left out. A delete or a
 * compare takes a prefix or bounds, and not both.
 */
export interface KeyRange {
  readonly prefix?: Bytes | undefined;
  readonly start?: Bytes | undefined;
  readonly end?: Bytes | undefined;
}

export interface PutOptions extends CallOptions {
  /** The key is deleted when this lease ends. */
  readonly lease?: Lease | string | undefined;
  /** In place of `lease`: the key is deleted after this long, or after the shortest time that a lease can last. */
  readonly ttlMs?: number | undefined;
  /** Asks for the entry that is replaced. */
  readonly previous?: boolean | undefined;
}

export interface PutResult extends Revised {
  readonly previous?: Entry;
}

export interface GetOptions extends CallOptions {
  /** Reads the store as it was at this revision. */
  readonly revision?: number | undefined;
}

export type GetManyOptions = Omit<GetOptions, 'onReceipt'>;

/** Gives the new value, or null to delete the key, or undefined to leave it. It may be called several times. */
export type Updater = (entry: Entry | undefined) => Bytes | null | undefined | Promise<Bytes | null | undefined>;

/** Without `lease` or `ttlMs`, the key keeps its lease. `timeoutMs` applies to each step, and to the retries together. */
export interface UpdateOptions extends WaitOptions, Pick<PutOptions, 'lease' | 'ttlMs'> {}

export interface DeleteOptions extends CallOptions {
  /** Asks for the entries that are deleted. */
  readonly previous?: boolean | undefined;
  /** Deletes a range of any size, in as many revisions as it takes. `timeoutMs` then applies to each step. */
  readonly inParts?: boolean | undefined;
}

export interface DeleteResult extends Revised {
  readonly deleted: number;
  readonly previous: Entry[];
}

export interface CountOptions extends KeyRange, GetOptions {}

export interface ListOptions extends CountOptions {
  readonly limit?: number | undefined;
  readonly reverse?: boolean | undefined;
  /** Leaves the values empty. */
  readonly keysOnly?: boolean | undefined;
}

export interface Page {
  readonly entries: Entry[];
  /** The same for every page of one listing. */
  readonly revision: number;
}

/** Reads nothing until it is iterated, and afresh each time. */
export interface Listing extends AsyncIterable<Entry> {
  /** At least one, though it may be empty. */
  pages(): AsyncIterable<Page>;
  toArray(): Promise<Entry[]>;
}

export type CompareAndSetOptions = Omit<PutOptions, 'previous' | 'ttlMs'>;

/** A bare operand means `equal`. */
export type Condition<Operand> =
  | Operand
  | { readonly equal?: Operand; readonly notEqual?: Operand; readonly less?: Operand; readonly greater?: Operand };

/** Holds if all its conditions hold for its key, or for every key of its range. */
export interface Compare extends KeyRange {
  readonly key?: Bytes;
  /** Never holds for an absent key. */
  readonly value?: Condition<Bytes>;
  /** An absent key has 0, here and in both revisions. */
  readonly version?: Condition<number>;
  readonly createRevision?: Condition<number>;
  readonly modRevision?: Condition<number>;
  /** Null: no lease. */
  readonly lease?: Condition<Lease | string | null>;
}

type Own<Options> = Omit<Options, keyof CallOptions | 'ttlMs'>;

export type Operation =
  | { readonly put: { readonly key: Bytes; readonly value: Bytes } & Own<PutOptions> }
  | { readonly get: { readonly key: Bytes } & Own<GetOptions> }
  | { readonly delete: ({ readonly key: Bytes } | KeyRange) & Own<DeleteOptions> }
  | { readonly list: Own<ListOptions> }
  | { readonly count: Own<CountOptions> }
  | { readonly txn: Txn };

export interface Txn {
  readonly compare?: readonly Compare[] | undefined;
  readonly success?: readonly Operation[] | undefined;
  readonly failure?: readonly Operation[] | undefined;
}

export type OperationResult =
  | { readonly type: 'put'; readonly previous?: Entry }
  | { readonly type: 'get'; readonly entry: Entry | undefined }
  | { readonly type: 'delete'; readonly deleted: number; readonly previous: Entry[] }
  /** `more` says that the list's own `limit` left entries out. Nothing else does. */
  | { readonly type: 'list'; readonly entries: Entry[]; readonly more: boolean }
  | { readonly type: 'count'; readonly count: number }
  | { readonly type: 'txn'; readonly succeeded: boolean; readonly results: OperationResult[] };

export interface TxnResult extends Revised {
  readonly succeeded: boolean;
  /** One for each operation of the branch that ran. */
  readonly results: OperationResult[];
}
