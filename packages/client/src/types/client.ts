import type { Access } from './access.js';
import type { Bytes, CallOptions, Revised, Scoped, WaitOptions } from './calls.js';
import type {
  CompareAndSetOptions,
  CountOptions,
  DeleteOptions,
  DeleteResult,
  Entry,
  GetManyOptions,
  GetOptions,
  KeyRange,
  Listing,
  ListOptions,
  PutOptions,
  PutResult,
  Txn,
  TxnResult,
  UpdateOptions,
  Updater,
} from './kv.js';
import type { Lease, LeaseOptions, Leases } from './leases.js';
import type { Election, Lock, LockOptions } from './locks.js';
import type { Membership } from './membership.js';
import type { Status } from './status.js';
import type { Mirror, MirrorOptions, Watch, WatchOptions } from './watches.js';

export interface Client extends Scoped {
  /** The public key that this client signs with. */
  readonly publicKey: string;
  readonly leases: Leases;
  readonly access: Access;
  readonly membership: Membership;
  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<PutResult>;
  /** Undefined if the key is absent. */
  get(key: Bytes, options?: GetOptions): Promise<Entry | undefined>;
  putJson<Value = unknown>(key: Bytes, value: Value, options?: PutOptions): Promise<PutResult>;
  /** The type is not checked. */
  getJson<Value = unknown>(key: Bytes, options?: GetOptions): Promise<Value | undefined>;
  /** One item for each key, all at one revision. */
  getMany(keys: readonly Bytes[], options?: GetManyOptions): Promise<(Entry | undefined)[]>;
  /** Reads, changes and writes a key as one step, and starts again if another was first. Gives the entry as it is left. */
  update(key: Bytes, change: Updater, options?: UpdateOptions): Promise<Entry | undefined>;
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
  /** Resolves when it has the whole range, and then keeps up with it. */
  mirror(options?: MirrorOptions): Promise<Mirror>;
  /** Waits its turn, first come first served. */
  lock(name: string, options?: LockOptions): Promise<Lock>;
  /** Undefined if another holds the lock or waits for it. */
  tryLock(name: string, options?: LockOptions): Promise<Lock | undefined>;
  /** Runs `work` under the lock, and releases it. It throws if the lock was lost meanwhile. */
  withLock<Result>(name: string, work: (lock: Lock) => Result, options?: LockOptions): Promise<Awaited<Result>>;
  election(name: string): Election;
  /** Works without a quorum. */
  status(options?: WaitOptions): Promise<Status>;
  /** Fails the calls that are pending, and stops renewing leases. */
  close(): Promise<void>;
}
