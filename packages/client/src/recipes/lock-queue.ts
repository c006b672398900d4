// The contenders for one lock. Each has the key NAME/LEASE, as in etcd's recipes, and the oldest key holds the lock.
import type { Cluster, Command, Outcome } from '@strongkv/wire';
import { keyOf, kindOf, leaseIdOf } from '../api/arguments.js';
import { resultAs } from '../api/call-runner.js';
import { entryOf } from '../api/kv/entry.js';
import { getOperation, listOperation, type RangeOperation } from '../api/kv/operations.js';
import type { LeaseApi } from '../api/leases/leases.js';
import type { EventSpanStream } from '../api/watches/event-span-stream.js';
import type { SpanQuery } from '../core/watches/watch-registry.js';
import { invalid } from '../errors.js';
import type { ClusterConnection } from '../links/cluster-connection.js';
import type { Client, Entry, WaitOptions } from '../types/index.js';
import { hasCode } from './retry.js';

/** The part of a client that locks and elections are built on. */
interface RecipeClient extends Pick<Client, 'list' | 'txn' | 'lease'> {
  readonly cluster: Cluster;
  readonly connection: ClusterConnection;
  readonly leases: LeaseApi;
  execute(command: Command, options: WaitOptions): Promise<Outcome>;
  spans(query: SpanQuery, signal?: AbortSignal): EventSpanStream;
}

/** All of a queue or a part of it, at one revision. */
export interface QueueView {
  /** The oldest first. */
  readonly contenders: readonly Entry[];
  readonly revision: number;
}

export const byArrival = (a: Entry, b: Entry): number => a.createRevision - b.createRevision;

export class LockQueue {
  readonly prefix: string;
  private readonly name: Uint8Array;

  constructor(
    readonly kv: RecipeClient,
    name: unknown,
  ) {
    if (typeof name !== 'string') throw invalid(`name must be a string, not ${kindOf(name)}`);
    this.name = keyOf(name, 'name');
    this.prefix = `${name}/`;
  }

  keyFor(leaseId: string): string {
    return this.prefix + leaseId.replace(/^0+/, '');
  }

  /** Other keys under the name, such as data or the contenders for the lock NAME/MORE, keep nobody waiting. */
  isContender({ key, lease }: Entry): boolean {
    return lease !== undefined && key === this.keyFor(lease);
  }

  async readAll(options: WaitOptions & { readonly keysOnly?: boolean }): Promise<QueueView> {
    const contenders: Entry[] = [];
    let revision = 0;
    for await (const page of this.kv.list({ ...options, prefix: this.prefix }).pages()) {
      contenders.push(...page.entries.filter((entry) => this.isContender(entry)));
      revision = page.revision;
    }
    return { contenders: contenders.sort(byArrival), revision };
  }

  async readFirst(options: WaitOptions): Promise<Entry | undefined> {
    const view = this.hasQueueCommands
      ? await this.tryRead({ type: 'readQueue', name: this.name, lease: 0n }, options)
      : undefined;
    const { contenders } = view ?? (await this.trySorted({ limit: 1 }, options)) ?? (await this.readAll(options));
    return contenders[0];
  }

  /** A part of the queue with the lease's key, if that is still there, and the one ahead of it, if any is. */
  async readAround(leaseId: string, token: number, signal: AbortSignal): Promise<QueueView> {
    const query = { name: this.name, lease: leaseIdOf(leaseId, 'lease') };
    const filter = { minCreate: 0, maxCreate: token, minMod: 0, maxMod: 0 };
    const view = this.hasQueueCommands
      ? ((await this.tryRead({ type: 'readQueue', ...query }, { signal })) ?? (await this.index(leaseId, signal)))
      : await this.trySorted({ limit: 2, reverse: true, keysOnly: true, filter }, { signal });
    return view ?? this.readAll({ signal, keysOnly: true });
  }

  /** Like `readAround`, and first gives the queue an index if it has none. Undefined if it is too large for that. */
  index(leaseId: string, signal: AbortSignal): Promise<QueueView | undefined> {
    return this.tryRead({ type: 'indexQueue', name: this.name, lease: leaseIdOf(leaseId, 'lease') }, { signal });
  }

  readKey(key: string, signal: AbortSignal): Promise<QueueView> {
    return this.read({ ...getOperation(key, {}), keysOnly: true }, { signal });
  }

  get hasQueueCommands(): boolean {
    return this.kv.cluster.featureVersion >= 2;
  }

  /** The replicas read the whole queue, but send only its end. Undefined if other keys crowd the contenders out. */
  private async trySorted(fields: Partial<RangeOperation>, options: WaitOptions): Promise<QueueView | undefined> {
    const range = { ...listOperation({ prefix: this.prefix }), sortBy: 'BY_CREATE_REVISION', ...fields } as const;
    const view = await this.tryRead(range, options);
    return view?.more && view.contenders.length < range.limit ? undefined : view;
  }

  /** Undefined if there is too much under the name for this way of reading it. */
  private tryRead(command: Command, options: WaitOptions): Promise<(QueueView & { more: boolean }) | undefined> {
    return this.read(command, options).catch((error: unknown) => {
      if (hasCode(error, 'TOO_LARGE')) return undefined;
      throw error;
    });
  }

  private async read(command: Command, options: WaitOptions): Promise<QueueView & { more: boolean }> {
    const { result, revision } = await this.kv.execute(command, options);
    const { entries, more } = resultAs('range', result);
    const contenders = entries.map(entryOf).filter((entry) => this.isContender(entry));
    return { contenders: contenders.sort(byArrival), revision, more };
  }
}
