// The lock and the election of etcd's Go client (clientv3/concurrency), call for call, on a bare gRPC client.
import { EtcdCalls, type EtcdResponse } from './etcd-calls.js';

export interface Turn {
  readonly token: number;
  release(): Promise<unknown>;
}

export class EtcdRecipes {
  private readonly sendRenewal: (request: object) => void;
  private readonly sendWatch: (request: object) => void;
  private readonly renewers = new Set<NodeJS.Timeout>();
  /** Watches are confirmed in the order in which they were asked for. */
  private readonly unconfirmed: (() => void)[] = [];
  private readonly watches = new Map<bigint, () => void>();

  private constructor(
    private readonly etcd: EtcdCalls,
    private readonly ttlMs: number,
  ) {
    this.sendRenewal = etcd.stream('Lease/LeaseKeepAlive', () => {});
    this.sendWatch = etcd.stream('Watch/Watch', (response) => this.onWatch(response));
  }

  static async open(address: string, ttlMs: number): Promise<EtcdRecipes> {
    return new EtcdRecipes(await EtcdCalls.open(address), ttlMs);
  }

  /** A campaign differs from a lock in its value, and in that it does not ask for the owner as it joins. */
  async waitForTurn(name: string, campaignValue?: string): Promise<Turn> {
    const { ID } = await this.etcd.call('Lease/LeaseGrant', { TTL: this.ttlMs / 1000 });
    const renewer = setInterval(() => this.sendRenewal({ ID }), this.ttlMs / 3);
    this.renewers.add(renewer);
    const release = (): Promise<unknown> => {
      clearInterval(renewer);
      this.renewers.delete(renewer);
      return this.etcd.call('Lease/LeaseRevoke', { ID });
    };
    try {
      return { token: await this.reachFront(name, ID, campaignValue), release };
    } catch (error) {
      await release().catch(() => {});
      throw error;
    }
  }

  async close(): Promise<void> {
    for (const renewer of this.renewers) clearInterval(renewer);
    this.etcd.close();
  }

  /** Joins the queue and waits to be first in it. Returns the revision of its own key. */
  private async reachFront(name: string, ID: bigint, campaignValue: string | undefined): Promise<number> {
    const key = Buffer.from(`${name}/${ID.toString(16)}`);
    const oldest = { key: Buffer.from(`${name}/`), rangeEnd: Buffer.from(`${name}0`), sortTarget: 'CREATE', limit: 1 };
    const getOwner = campaignValue === undefined ? [{ requestRange: { ...oldest, sortOrder: 'ASCEND' } }] : [];
    const { header, responses } = await this.etcd.call('KV/Txn', {
      compare: [{ key, target: 'CREATE', result: 'EQUAL', createRevision: 0 }],
      success: [{ requestPut: { key, value: Buffer.from(campaignValue ?? ''), lease: ID } }, ...getOwner],
      failure: [{ requestRange: { key } }, ...getOwner],
    });
    if (responses[1]?.responseRange?.kvs[0]?.createRevision !== header.revision) {
      await this.waitForDeletes({ ...oldest, sortOrder: 'DESCEND', maxCreateRevision: header.revision - 1n });
      const isLost = campaignValue === undefined && (await this.etcd.call('KV/Range', { key })).kvs.length === 0;
      if (isLost) throw new Error('the lease ran out during the wait');
    }
    return Number(header.revision);
  }

  private async waitForDeletes(getLastAhead: object): Promise<void> {
    for (;;) {
      const { header, kvs } = await this.etcd.call('KV/Range', getLastAhead);
      const [ahead] = kvs;
      if (!ahead) return;
      await new Promise<void>((onDelete) => {
        this.unconfirmed.push(onDelete);
        this.sendWatch({ createRequest: { key: ahead.key, startRevision: header.revision } });
      });
    }
  }

  private onWatch({ watchId, created, events }: EtcdResponse): void {
    const confirmed = created ? this.unconfirmed.shift() : undefined;
    if (confirmed) this.watches.set(watchId, confirmed);
    if (!events.some(({ type }) => type === 'DELETE')) return;
    this.watches.get(watchId)?.();
    this.watches.delete(watchId);
    this.sendWatch({ cancelRequest: { watchId } });
  }
}
