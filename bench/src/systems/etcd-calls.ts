// Any call of etcd's API, by its name. It costs the caller more than EtcdClient's few calls do.
import { readFileSync } from 'node:fs';
import protobuf from 'protobufjs';
import { GrpcChannel } from './grpc.js';

const PROTO = new URL('../../../packages/gateway/proto/etcd.proto', import.meta.url);
const SCHEMA = protobuf.parse(readFileSync(PROTO, 'utf8')).root.resolveAll();
const PLAIN = { longs: BigInt, enums: String, defaults: true, arrays: true };

/** The fields of any response that a benchmark reads. */
export interface EtcdResponse {
  readonly header: { readonly revision: bigint };
  readonly ID: bigint;
  readonly kvs: readonly { readonly key: Buffer; readonly createRevision: bigint }[];
  readonly count: bigint;
  readonly responses: readonly { readonly responseRange?: EtcdResponse }[];
  readonly watchId: bigint;
  readonly created: boolean;
  readonly canceled: boolean;
  readonly events: readonly { readonly type: string }[];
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

export class EtcdCalls {
  private constructor(private readonly channel: GrpcChannel) {}

  static async open(address: string): Promise<EtcdCalls> {
    return new EtcdCalls(await GrpcChannel.open(address));
  }

  async call(name: string, request: object): Promise<EtcdResponse> {
    const { encode, decode } = codecOf(name);
    return decode(await this.channel.call(`/etcdserverpb.${name}`, encode(request)));
  }

  stream(name: string, onResponse: (response: EtcdResponse) => void): (request: object) => void {
    const { encode, decode } = codecOf(name);
    const send = this.channel.stream(`/etcdserverpb.${name}`, (bytes) => onResponse(decode(bytes)));
    return (request) => send(encode(request));
  }

  close(): void {
    this.channel.close();
  }
}
