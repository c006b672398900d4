import { type Cluster, type Command, copyBytes, type Outcome, type Signer, toHex } from '@strongkv/wire';
import type { ClientIdentity } from '../core/ports.js';
import type { SpanQuery } from '../core/watches/watch-registry.js';
import { CLIENT_LIMITS } from '../limits.js';
import { ClusterConnection } from '../links/cluster-connection.js';
import { electionOf } from '../recipes/election.js';
import { acquire, runUnderLock, tryAcquire } from '../recipes/lock.js';
import { LockQueue } from '../recipes/lock-queue.js';
import { openMirror } from '../recipes/mirror.js';
import type * as api from '../types/index.js';
import { AccessApi } from './admin/access.js';
import { type Activity, fetchActivity } from './admin/activity.js';
import { MembershipApi } from './admin/membership.js';
import { type EvidenceSurvey, fetchEvidence, fetchStatus } from './admin/status.js';
import {
  bytesOf,
  fieldsOf,
  flagOf,
  integerOf,
  jsonOf,
  keyOf,
  kindOf,
  optionsOf,
  RANGE_FIELDS,
  singleKey,
  targetOf,
} from './arguments.js';
import { CALL_OPTIONS, CallRunner, resultAs, termsOf, WAIT_OPTIONS } from './call-runner.js';
import { ASYNC_DISPOSE } from './disposal.js';
import { comparesOf } from './kv/compare.js';
import { deleteAtOnce, deleteInParts } from './kv/delete.js';
import { withTtl } from './kv/expiring-put.js';
import { getMany } from './kv/get-many.js';
import { countKeys, listingOf } from './kv/listing.js';
import * as operations from './kv/operations.js';
import { txnStep } from './kv/txn.js';
import { update } from './kv/update.js';
import { LeaseApi } from './leases/leases.js';
import { loadCluster, loadKey, requireDefaultFile } from './load-files.js';
import { EventSpanStream } from './watches/event-span-stream.js';
import { watchOf } from './watches/key-watch.js';

const { OPTIONS } = operations;
const PUT_OPTIONS = [...OPTIONS.put, 'ttlMs', ...CALL_OPTIONS];
const GET_OPTIONS = [...OPTIONS.get, ...CALL_OPTIONS];
const DELETE_OPTIONS = [...OPTIONS.delete, 'inParts', ...CALL_OPTIONS];

type Role = Pick<ClientIdentity, 'isOperator'>;

export function connect(options: Partial<api.ConnectOptions> = {}): Promise<StoreClient> {
  return connectAs({ isOperator: false }, options);
}

export async function connectAs(role: Role, options: Partial<api.ConnectOptions>): Promise<StoreClient> {
  const fields = fieldsOf(options, 'options', ['cluster', 'key', 'waitForQuorum', ...WAIT_OPTIONS]);
  const terms = termsOf(fields, CLIENT_LIMITS.defaultTimeoutMs);
  const waitForQuorum = flagOf(fields.waitForQuorum ?? true, 'waitForQuorum');
  const timeoutMs = fields.timeoutMs === undefined ? undefined : terms.timeoutMs;
  // One that is there but undefined is an error: an unset variable must not turn into the dev cluster's admin.
  const fileOf = (name: 'cluster' | 'key'): unknown => (name in fields ? fields[name] : requireDefaultFile(name));
  const client = new StoreClient(await loadCluster(fileOf('cluster')), await loadKey(fileOf('key')), timeoutMs, role);
  try {
    if (waitForQuorum) await client.connection.reachMajority(terms);
    return client;
  } catch (error) {
    await client.close();
    throw error;
  }
}

/** The public Client, and what only our own packages use. It starts to connect as it is made. */
export class StoreClient implements api.Client {
  readonly publicKey: string;
  readonly leases: LeaseApi;
  readonly access: api.Access;
  readonly membership: MembershipApi;
  readonly connection: ClusterConnection;
  private readonly runner: CallRunner;
  private statusQueries = 0;

  constructor(cluster: Cluster, signer: Signer, timeoutMs?: number, role: Role = {}) {
    this.publicKey = toHex(signer.publicKey);
    this.connection = new ClusterConnection(cluster, signer, role.isOperator);
    this.runner = new CallRunner(this.connection, timeoutMs);
    this.leases = new LeaseApi(this.runner);
    this.access = new AccessApi(this.runner);
    this.membership = new MembershipApi(this.runner, (options) => this.status(options));
  }

  /** In the latest epoch that is known. */
  get cluster(): Cluster {
    return this.connection.cluster;
  }

  async put(key: api.Bytes, value: api.Bytes, options?: api.PutOptions): Promise<api.PutResult> {
    const fields = optionsOf(options, PUT_OPTIONS);
    const put = operations.putOperation(key, value, fields);
    // Without a ttl it must be queued before this returns, so that calls keep their order.
    const { outcome } = await this.runner.run(
      fields.ttlMs === undefined ? put : await withTtl(this.runner, put, fields),
      fields,
    );
    return { revision: outcome.revision, ...operations.putResult(resultAs('put', outcome.result)) };
  }

  async putJson<Value>(key: api.Bytes, value: Value, options?: api.PutOptions): Promise<api.PutResult> {
    return this.put(key, jsonOf(value, 'value'), options);
  }

  async getJson<Value>(key: api.Bytes, options?: api.GetOptions): Promise<Value | undefined> {
    return (await this.get(key, options))?.json<Value>();
  }

  async getMany(keys: readonly api.Bytes[], options?: api.GetManyOptions): Promise<(api.Entry | undefined)[]> {
    return getMany(this.runner, keys, { ...optionsOf(options, [...OPTIONS.get, ...WAIT_OPTIONS]) });
  }

  async update(key: api.Bytes, change: api.Updater, options?: api.UpdateOptions): Promise<api.Entry | undefined> {
    const fields = optionsOf(options, ['lease', 'ttlMs', ...WAIT_OPTIONS]);
    return update(this.runner, copyBytes(keyOf(key, 'key')), change, { ...fields });
  }

  async get(key: api.Bytes, options?: api.GetOptions): Promise<api.Entry | undefined> {
    const fields = optionsOf(options, GET_OPTIONS);
    const { outcome } = await this.runner.run(operations.getOperation(key, fields), fields);
    return operations.getResult(resultAs('range', outcome.result));
  }

  async delete(keyOrRange: api.Bytes | api.KeyRange, options?: api.DeleteOptions): Promise<api.DeleteResult> {
    const fields = optionsOf(options, DELETE_OPTIONS);
    const range =
      kindOf(keyOrRange) === 'an object'
        ? targetOf(fieldsOf(keyOrRange, 'the range', ['key', ...RANGE_FIELDS]), '')
        : singleKey(keyOrRange, 'key');
    const remove = flagOf(fields.inParts, 'inParts') ? deleteInParts : deleteAtOnce;
    return remove(this.runner, operations.deleteOperation(range, fields), { ...fields });
  }

  list(options?: api.ListOptions): api.Listing {
    const fields = optionsOf(options, [...OPTIONS.list, ...CALL_OPTIONS]);
    return listingOf(this.runner, operations.listOperation(fields), fields);
  }

  async count(options?: api.CountOptions): Promise<number> {
    const fields = optionsOf(options, [...OPTIONS.count, ...CALL_OPTIONS]);
    return countKeys(this.runner, operations.countOperation(fields), fields);
  }

  async compareAndSet(
    key: api.Bytes,
    expected: api.Bytes | undefined,
    value: api.Bytes,
    options?: api.CompareAndSetOptions,
  ): Promise<boolean> {
    const fields = optionsOf(options, ['lease', ...CALL_OPTIONS]);
    const condition = expected === undefined ? { version: 0 } : { value: bytesOf(expected, 'expected') };
    const compare = comparesOf({ key: keyOf(key, 'key'), ...condition }, 'compare');
    const success = [operations.putOperation(key, value, fields)];
    const { outcome } = await this.runner.run({ type: 'txn', compare, success, failure: [] }, fields);
    return resultAs('txn', outcome.result).succeeded;
  }

  async txn(txn: api.Txn, options?: api.CallOptions): Promise<api.TxnResult> {
    const { operation, read } = txnStep(txn);
    const { result, revision } = await this.execute(operation, options);
    const { succeeded, results } = read(result);
    return { succeeded, revision, results };
  }

  async compact(revision: number, options?: api.CallOptions): Promise<api.Revised> {
    const outcome = await this.execute({ type: 'compact', revision: integerOf(revision, 'revision', 1) }, options);
    return { revision: outcome.revision };
  }

  lease(options: api.LeaseOptions): Promise<api.Lease> {
    return this.leases.grant(options);
  }

  watch(options?: api.WatchOptions): api.Watch {
    return watchOf(this.runner, options);
  }

  mirror(options?: api.MirrorOptions): Promise<api.Mirror> {
    return openMirror(this, this.connection.closed, options);
  }

  /** A watch as the wire has it: whole revisions, and empty spans that show progress. It reads no start revision. */
  spans(query: SpanQuery, signal?: AbortSignal): EventSpanStream {
    integerOf(query.fromRevision, 'fromRevision', 1);
    return new EventSpanStream(this.connection, query, signal);
  }

  async lock(name: string, options?: api.LockOptions): Promise<api.Lock> {
    return acquire(new LockQueue(this, name), '', options);
  }

  async tryLock(name: string, options?: api.LockOptions): Promise<api.Lock | undefined> {
    return tryAcquire(new LockQueue(this, name), options);
  }

  async withLock<Result>(
    name: string,
    work: (lock: api.Lock) => Result,
    options?: api.LockOptions,
  ): Promise<Awaited<Result>> {
    return runUnderLock(new LockQueue(this, name), work, options);
  }

  election(name: string): api.Election {
    return electionOf(new LockQueue(this, name));
  }

  async status(options?: api.WaitOptions): Promise<api.Status> {
    return fetchStatus(this.connection, ++this.statusQueries, this.runner.termsOf(optionsOf(options, WAIT_OPTIONS)));
  }

  /** Like `status`, it works without a quorum. */
  async evidence(options?: api.WaitOptions): Promise<EvidenceSurvey> {
    return fetchEvidence(this.connection, this.runner.termsOf(optionsOf(options, WAIT_OPTIONS)));
  }

  /** Like `status`, it works without a quorum and makes no block. */
  async activity(afterHeight: number, options?: api.WaitOptions): Promise<Activity> {
    const terms = this.runner.termsOf(optionsOf(options, WAIT_OPTIONS));
    return fetchActivity(this.connection, { id: ++this.statusQueries, afterHeight }, terms);
  }

  /** Runs one command as it is, without paging. A failure is thrown, with its `reason`. */
  async execute(command: Command, options?: api.CallOptions): Promise<Outcome> {
    return (await this.runner.run(command, optionsOf(options, CALL_OPTIONS))).outcome;
  }

  async close(): Promise<void> {
    this.connection.close();
  }

  [ASYNC_DISPOSE](): Promise<void> {
    return this.close();
  }
}
