// The lock and the election of etcd's Go client (clientv3/concurrency), call for call, on a bare gRPC client.
import { readFileSync } from 'node:fs';
import protobuf from 'protobufjs';
import { GrpcChannel } from './grpc.js';

const PROTO = new URL('../../../packages/gateway/proto/etcd.proto', import.meta.url);
const SCHEMA = protobuf.parse(readFileSync(PROTO, 'utf8')).root.resolveAll();
const PLAIN = { longs: BigInt, enums: String, defaults: true, arrays: true };

/** The fields of any response that the recipes read. */
interface EtcdResponse {
  readonly header: { readonly revision: bigint };
  readonly ID: bigint;
  readonly kvs: readonly { readonly key: Buffer; readonly createRevision: bigint }[];
  readonly responses: readonly { readonly responseRange?: EtcdResponse }[];
  readonly watchId: bigint;
  readonly created: boolean;
  readonly events: readonly { readonly type: string }[];
}

export interface Turn {
  readonly token: number;
  release(): Promise<unknown>;
}

function codecOf(name: string): { encode(request: object): Uint8Array; decode(bytes: Uint8Array): EtcdResponse } {
  const method = SCHEMA.lookup(`etcdserverpb.${name.replace('/', '.')}`) as protobuf.Method;
  const [requests, responses] = [method.resolvedRequestType, method.resolvedResponseType];
  if (!requests || !responses) throw new Error(`etcd.proto has no method ${name}`);
  return {
    encode: (request) => requests.encode(requests.fromObject(request)).finish(),
    decode: (bytes) => responses.toObject(responses.decode(bytes), PLAIN) as EtcdResponse,
  };
}

export class EtcdRecipes {
  private readonly sendRenewal: (request: object) => void;
  private readonly sendWatch: (request: object) => void;
  private readonly renewers = new Set<NodeJS.Timeout>();
  /** Watches are confirmed in the order in which they were asked for. */
  private readonly unconfirmed: (() => void)[] = [];
  private readonly watches = new Map<bigint, () => void>();

  private constructor(
    private readonly channel: GrpcChannel,
    private readonly ttlMs: number,
  ) {
    this.sendRenewal = this.stream('Lease/LeaseKeepAlive', () => {});
    this.sendWatch = this.stream('Watch/Watch', (response) => this.onWatch(response));
  }

  static async open(address: string, ttlMs: number): Promise<EtcdRecipes> {
    return new EtcdRecipes(await GrpcChannel.open(address), ttlMs);
  }

  /** A campaign differs from a lock in its value, and in that it does not ask for the owner as it joins. */
  async waitForTurn(name: string, campaignValue?: string): Promise<Turn> {
    const { ID } = await this.call('Lease/LeaseGrant', { TTL: this.ttlMs / 1000 });
    const renewer = setInterval(() => this.sendRenewal({ ID }), this.ttlMs / 3);
    this.renewers.add(renewer);
    const release = (): Promise<unknown> => {
      clearInterval(renewer);
      this.renewers.delete(renewer);
      return this.call('Lease/LeaseRevoke', { ID });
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
    this.channel.close();
  }

  /** Joins the queue and waits to be first in it. Returns the revision of its own key. */
  private async reachFront(name: string, ID: bigint, campaignValue: string | undefined): Promise<number> {
    const key = Buffer.from(`${name}/${ID.toString(16)}`);
    const oldest = { key: Buffer.from(`${name}/`), rangeEnd: Buffer.from(`${name}0`), sortTarget: 'CREATE', limit: 1 };
    const getOwner = campaignValue === undefined ? [{ requestRange: { ...oldest, sortOrder: 'ASCEND' } }] : [];
    const { header, responses } = await this.call('KV/Txn', {
      compare: [{ key, target: 'CREATE', result: 'EQUAL', createRevision: 0 }],
      success: [{ requestPut: { key, value: Buffer.from(campaignValue ?? ''), lease: ID } }, ...getOwner],
      failure: [{ requestRange: { key } }, ...getOwner],
    });
    if (responses[1]?.responseRange?.kvs[0]?.createRevision !== header.revision) {
      await this.waitForDeletes({ ...oldest, sortOrder: 'DESCEND', maxCreateRevision: header.revision - 1n });
      const isLost = campaignValue === undefined && (await this.call('KV/Range', { key })).kvs.length === 0;
      if (isLost) throw new Error('the lease ran out during the wait');
    }
    return Number(header.revision);
  }

  private async waitForDeletes(getLastAhead: object): Promise<void> {
    for (;;) {
      const { header, kvs } = await this.call('KV/Range', getLastAhead);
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

  private async call(name: string, request: object): Promise<EtcdResponse> {
    const { encode, decode } = codecOf(name);
    return decode(await this.channel.call(`/etcdserverpb.${name}`, encode(request)));
  }

  private stream(name: string, onResponse: (response: EtcdResponse) => void): (request: object) => void {
    const { encode, decode } = codecOf(name);
    const send = this.channel.stream(`/etcdserverpb.${name}`, (bytes) => onResponse(decode(bytes)));
    return (request) => send(encode(request));
  }
}
