// The few calls of etcd's API that a load makes. The numbers are those of the fields in its rpc.proto.

import type { Pair, Target } from '@strongkv/load';
import protobuf from 'protobufjs/minimal.js';
import { GrpcChannel } from './grpc.js';

const LENGTH_DELIMITED = 2;
const tag = (field: number): number => (field << 3) | LENGTH_DELIMITED;

const PAIR = { key: 1, value: 2 };
const TXN = { success: 2, put: 2 };
const RANGE = { key: 1, entries: 2, entryValue: 5 };
const STATUS = { header: 1, headerMember: 2, leader: 4 };

export class EtcdClient implements Target {
  private constructor(private readonly channel: GrpcChannel) {}

  static async open(address: string): Promise<EtcdClient> {
    return new EtcdClient(await GrpcChannel.open(address));
  }

  put(key: Uint8Array, value: Uint8Array): Promise<unknown> {
    return this.channel.call('/etcdserverpb.KV/Put', writePair(protobuf.Writer.create(), { key, value }).finish());
  }

  putAll(pairs: readonly Pair[]): Promise<unknown> {
    const writer = protobuf.Writer.create();
    for (const pair of pairs) {
      writePair(writer.uint32(tag(TXN.success)).fork().uint32(tag(TXN.put)).fork(), pair)
        .ldelim()
        .ldelim();
    }
    return this.channel.call('/etcdserverpb.KV/Txn', writer.finish());
  }

  async get(key: Uint8Array): Promise<{ value: Uint8Array } | undefined> {
    const request = protobuf.Writer.create().uint32(tag(RANGE.key)).bytes(key).finish();
    const entry = fieldOf(await this.channel.call('/etcdserverpb.KV/Range', request), RANGE.entries);
    return entry && { value: fieldOf(entry, RANGE.entryValue) ?? new Uint8Array() };
  }

  /** Undefined while the member knows of no leader. */
  async isLeader(): Promise<boolean | undefined> {
    const status = await this.channel.call('/etcdserverpb.Maintenance/Status', new Uint8Array());
    const [header, leader] = [fieldOf(status, STATUS.header), fieldOf(status, STATUS.leader)];
    const member = header && fieldOf(header, STATUS.headerMember);
    return member && leader && Buffer.compare(member, leader) === 0;
  }

  async close(): Promise<void> {
    this.channel.close();
  }
}

function writePair(writer: protobuf.Writer, { key, value }: Pair): protobuf.Writer {
  return writer.uint32(tag(PAIR.key)).bytes(key).uint32(tag(PAIR.value)).bytes(value);
}

/** The bytes of a field's first occurrence. A number stays encoded. */
function fieldOf(message: Uint8Array, field: number): Uint8Array | undefined {
  const reader = protobuf.Reader.create(message);
  while (reader.pos < reader.len) {
    const found = reader.uint32();
    if (found === tag(field)) return reader.bytes();
    const start = reader.pos;
    reader.skipType(found & 7);
    if (found >>> 3 === field) return message.subarray(start, reader.pos);
  }
  return undefined;
}
