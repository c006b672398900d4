// The types that users see. They import no other package, so that they compile without the types of any.

import type { Dispute, Fault, Tolerance } from './faults.js';
import type { Election, Lock, LockOptions } from './locks.js';
import type { Membership } from './membership.js';
import type { Watch, WatchOptions } from './watches.js';

export type * from './faults.js';
export type * from './locks.js';
export type * from './watches.js';

declare global {
  /** Merges with the full type of Node or the DOM, and stands in for it in a project that has neither. */
  interface AbortSignal {
    readonly aborted: boolean;
  }
}

/** A string stands for its UTF-8 bytes. */
export type Bytes = string | Uint8Array;

export type Json = null | boolean | number | string | readonly Json[] | { readonly [field: string]: Json };

/** The parsed JSON of `cluster.json`. */
export interface ClusterFile {
  readonly format: string;
  readonly version: number;
  readonly id: string;
}

/** The parsed JSON of a key file. */
export interface KeyFile {
  readonly format: string;
  readonly version: number;
  readonly publicKey: string;
  readonly secretKey: string;
}

export interface WaitOptions {
  readonly signal?: AbortSignal | undefined;
  readonly timeoutMs?: number | undefined;
}

export interface ConnectOptions extends WaitOptions {
  /** The path of the cluster file, or its JSON, as text or parsed. A browser takes no path, here or in `key`. */
  readonly cluster: string | ClusterFile;
  /** The path of a key file, or its JSON, as text or parsed. */
  readonly key: string | KeyFile;
  /** For connecting, and the default of every call. Unless set, 10 s or enough for a failover. */
  readonly timeoutMs?: number | undefined;
  /** False returns at once, and connects in the background. */
  readonly waitForQuorum?: boolean | undefined;
}

export interface CallOptions extends WaitOptions {
  /** Is given the signed proof of each answer, before the call returns or throws. */
  readonly onReceipt?: ((receipt: Receipt) => void) | undefined;
}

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

/** The keys with a prefix, or those from `start` up to, but without, `end`. Either bound may be left out. */
export interface KeyRange {
  readonly prefix?: Bytes | undefined;
  readonly start?: Bytes | undefined;
  readonly end?: Bytes | undefined;
}

export interface Revised {
  /** The store's revision after the call. */
  readonly revision: number;
}

export interface PutOptions extends CallOptions {
  /** The key is deleted when this lease ends. */
  readonly lease?: Lease | string | undefined;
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

export type CompareAndSetOptions = Omit<PutOptions, 'previous'>;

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

type Own<Options> = Omit<Options, keyof CallOptions>;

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

export interface LeaseOptions extends CallOptions {
  readonly ttlMs: number;
  /** Renews the lease until it is revoked or lost, or the client is closed. */
  readonly keepAlive?: boolean | undefined;
}

export interface InspectLeaseOptions extends CallOptions {
  /** Asks for the keys that the lease holds. */
  readonly keys?: boolean | undefined;
}

export interface LeaseInfo {
  readonly id: string;
  readonly ttlMs: number;
  readonly remainingMs: number;
  readonly keys: string[];
  readonly keyBytes: Uint8Array[];
}

export interface Lease {
  /** 16 hexadecimal digits. */
  readonly id: string;
  /** As granted: the store raises a ttl that is too short. */
  readonly ttlMs: number;
  /** Aborts before the store can end the lease, and when it is revoked through this client or the client closes. */
  readonly signal: AbortSignal;
  renew(options?: CallOptions): Promise<LeaseInfo>;
  /** Ends the lease, and deletes its keys. */
  revoke(options?: CallOptions): Promise<Revised>;
  inspect(options?: InspectLeaseOptions): Promise<LeaseInfo>;
}

/** Leases by id, also those that another process was granted with the same key. */
export interface Leases {
  renew(lease: Lease | string, options?: CallOptions): Promise<LeaseInfo>;
  revoke(lease: Lease | string, options?: CallOptions): Promise<Revised>;
  inspect(lease: Lease | string, options?: InspectLeaseOptions): Promise<LeaseInfo>;
  list(options?: CallOptions): Promise<string[]>;
}

/** Each includes the one before it. */
export type Role = 'read' | 'write' | 'admin';

export interface Grant {
  readonly publicKey: string;
  readonly role: Role;
  readonly prefix: string;
  readonly prefixBytes: Uint8Array;
}

export interface GrantOptions extends CallOptions {
  readonly role: Role;
  /** Left out: the whole store. */
  readonly prefix?: Bytes;
}

export interface RevokeOptions extends CallOptions {
  /** Left out: every grant of the key. */
  readonly prefix?: Bytes;
}

export interface Access {
  grant(publicKey: string, options: GrantOptions): Promise<void>;
  revoke(publicKey: string, options?: RevokeOptions): Promise<void>;
  list(options?: CallOptions): Promise<Grant[]>;
}

/** The worst that a replica has measured in the last minute, to set against `Status.deltaMs`. */
export interface MeasuredDelay {
  /** For a message to enough members for a quorum, with its disk sync. Over half of Δ, the margin is thin. */
  readonly ms: number;
  /** Two things that went into it: the longest disk sync, and the longest pause of the process. */
  readonly syncMs: number;
  readonly pauseMs: number;
  /** As `ms`, for each peer that listens to it. */
  readonly peers: { readonly id: string; readonly ms: number }[];
}

/** What a replica says of itself. No vote backs it, and only `fault` also rests on what others say. */
export interface ReplicaUp {
  readonly id: string;
  readonly address: string;
  readonly up: true;
  readonly epoch: number;
  readonly view: number;
  /** The last block that it executed, and the digest after it. */
  readonly height: number;
  readonly digest: string;
  readonly committedHeight: number;
  readonly revision: number;
  readonly usedBytes: number;
  /** The certified checkpoint whose snapshot it keeps, and the last height whose block it has pruned. */
  readonly checkpointHeight: number;
  readonly prunedHeight: number;
  /** Since it started: times that it found its state damaged, and snapshots that it fetched from peers. */
  readonly repairs: number;
  readonly transfers: number;
  /** The highest feature version that its release can execute. */
  readonly supportedFeatureVersion: number;
  readonly blockTimeMs: number;
  /** Since it started: blocks that stopped early, and blocks that ran all phases. */
  readonly earlyEndings: number;
  readonly fullEndings: number;
  /** The replicas that it claims to hold evidence against. */
  readonly accused: string[];
  /** Null if it gives none. */
  readonly delay: MeasuredDelay | null;
  /** It has restarted, and backs no block until the next commit or change of sender. That is no fault. */
  readonly isBarred: boolean;
  /** Blocks in a row that t+1 members saw commit without its votes. Zero if they are fewer than three. */
  readonly missedBlocks: number;
  readonly fault: Fault | null;
}

export interface ReplicaDown {
  readonly id: string;
  readonly address: string;
  readonly up: false;
  readonly problem: string;
  readonly height: null;
  readonly digest: null;
  readonly fault: Fault;
}

export type ReplicaStatus = ReplicaUp | ReplicaDown;

export interface Status {
  readonly clusterId: string;
  /** How many replicas may be faulty. */
  readonly faults: number;
  /** Δ: the longest that a message between good replicas may take. */
  readonly deltaMs: number;
  /** Whether enough replicas are up to commit a write. */
  readonly hasQuorum: boolean;
  /** Whether enough of them also help to. One that is only late, or has lied, is taken to help. */
  readonly canCommit: boolean;
  readonly tolerance: Tolerance;
  readonly disputes: Dispute[];
  /** Null, like `sender`, unless a majority reports the same. */
  readonly epoch: number | null;
  readonly sender: string | null;
  /** The members. */
  readonly replicas: ReplicaStatus[];
  readonly observers: ReplicaStatus[];
}

/** One request and its answer, signed by a majority. It is plain JSON, with bytes in hexadecimal. */
export interface Receipt {
  readonly format: string;
  readonly version: number;
  readonly request: string;
  readonly requestSignature: string;
  readonly ordered: boolean;
  readonly epoch: number;
  readonly height: number;
  readonly outcomes: string;
  readonly signatures: readonly {
    readonly replica: string;
    readonly path: readonly { readonly sibling: string; readonly siblingIsLeft: boolean }[];
    readonly signature: string;
  }[];
}

export interface VerifiedReceipt extends Revised {
  /** The public key that asked. */
  readonly client: string;
  readonly signers: string[];
  readonly epoch: number;
  readonly height: number;
  /** The command and its result. Bytes are shown as text if they are UTF-8, and otherwise as `{ hex }`. */
  readonly asked: { readonly [field: string]: Json };
  readonly answered: { readonly [field: string]: Json };
}

export interface Client {
  /** The public key that this client signs with. */
  readonly publicKey: string;
  readonly leases: Leases;
  readonly access: Access;
  readonly membership: Membership;
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<PutResult>;
  /** Undefined if the key is absent. */
  get(key: Bytes, options?: GetOptions): Promise<Entry | undefined>;
  delete(keyOrRange: Bytes | KeyRange, options?: DeleteOptions): Promise<DeleteResult>;
  /** In key order, at one revision. `timeoutMs` applies to each page. */
  list(options?: ListOptions): Listing;
  count(options?: CountOptions): Promise<number>;
  /** Puts `value` if the key holds `expected`. Undefined expects the key to be absent. */
  compareAndSet(
    key: Bytes,
    expected: Bytes | undefined,
    value: Bytes,
    options?: CompareAndSetOptions,
  ): Promise<boolean>;
  /** Runs `success` if every compare holds, and otherwise `failure`: all or nothing, in one revision. */
  txn(txn: Txn, options?: CallOptions): Promise<TxnResult>;
  /** Makes the revisions below this one unreadable, and frees their space. */
  compact(revision: number, options?: CallOptions): Promise<Revised>;
  lease(options: LeaseOptions): Promise<Lease>;
  /** Begins at once, and sees every write that this client starts later. `timeoutMs` applies to its beginning. */
  watch(options?: WatchOptions): Watch;
  /** Waits its turn, first come first served. */
  lock(name: string, options?: LockOptions): Promise<Lock>;
  /** Undefined if another holds the lock or waits for it. */
  tryLock(name: string, options?: LockOptions): Promise<Lock | undefined>;
  election(name: string): Election;
  /** Works without a quorum. */
  status(options?: WaitOptions): Promise<Status>;
  /** Fails the calls that are pending, and stops renewing leases. */
  close(): Promise<void>;
}
