// The methods of proto/etcd.proto, each with its codecs.
import { readFileSync } from 'node:fs';
import { invariant } from '@strongkv/wire';
import protobuf from 'protobufjs';
import protojson from 'protobufjs/ext/protojson.js';

/** This module lies three levels below the package's root: as source, compiled, and in the bundle. */
const PROTO = new URL('../../../packages/gateway/proto/etcd.proto', import.meta.url);
const PLAIN = { longs: BigInt, enums: String, defaults: true, arrays: true };

/** All other services are in etcdserverpb. */
const PACKAGES: Readonly<Record<string, string>> = {
  Lock: 'v3lockpb',
  Election: 'v3electionpb',
  Health: 'grpc.health.v1',
};

export type Format = 'protobuf' | 'json';

export interface Codec<Input, Output> {
  decode(bytes: Buffer): Input;
  encode(message: Output): Uint8Array;
  /** Makes one message of two encoded ones, which have fields, and none in common. */
  merge(first: Uint8Array, second: Uint8Array): Uint8Array;
}

export interface MethodName {
  /** With its package. */
  readonly service: string;
  readonly method: string;
}

/** `name` is such as "KV/Range". */
export function methodNameOf(name: string): MethodName {
  const [service = '', method = ''] = name.split('/');
  return { service: `${PACKAGES[service] ?? 'etcdserverpb'}.${service}`, method };
}

export function grpcPathOf({ service, method }: MethodName): string {
  return `/${service}/${method}`;
}

export class Schema {
  private readonly root = protobuf.parse(readFileSync(PROTO, 'utf8')).root.resolveAll();

  constructor() {
    // etcd writes JSON with the names of the schema. Their camel-case forms are still read.
    for (const type of this.root.define('etcdserverpb').nestedArray) {
      const fields = type instanceof protobuf.Type ? type.fieldsArray : [];
      for (const field of fields) Object.assign(field, { jsonName: field.protoName });
    }
  }

  serverCodecs<Request, Response extends object>(name: string): Record<Format, Codec<Request, Response>> {
    const { requests, responses } = this.typesOf(name);
    return { protobuf: protobufCodec(requests, responses), json: jsonCodec(requests, responses) };
  }

  clientCodec<Request extends object, Response>(name: string): Codec<Response, Request> {
    const { requests, responses } = this.typesOf(name);
    return protobufCodec(responses, requests);
  }

  private typesOf(name: string): { requests: protobuf.Type; responses: protobuf.Type } {
    const method = this.root.lookup(`etcdserverpb.${name.replace('/', '.')}`);
    invariant(method instanceof protobuf.Method, `etcd.proto has the method ${name}`);
    const { resolvedRequestType: requests, resolvedResponseType: responses } = method;
    invariant(requests && responses, 'the types of etcd.proto are resolved');
    return { requests, responses };
  }
}

function protobufCodec<Input, Output extends object>(
  input: protobuf.Type,
  output: protobuf.Type,
): Codec<Input, Output> {
  return {
    decode: (bytes) => input.toObject(input.decode(bytes), PLAIN) as Input,
    encode: (message) => output.encode(output.fromObject(message)).finish(),
    merge: (first, second) => Buffer.concat([first, second]),
  };
}

const COMMA = Buffer.from(',');

function jsonCodec<Input, Output extends object>(input: protobuf.Type, output: protobuf.Type): Codec<Input, Output> {
  return {
    decode(bytes) {
      const message = protojson.fromJsonString(input, quoteLongIntegers(`${bytes}`), { ignoreUnknownFields: true });
      return input.toObject(message, PLAIN) as Input;
    },
    encode: (message) => Buffer.from(protojson.toJsonString(output, output.fromObject(message))),
    merge: (first, second) => Buffer.concat([first.subarray(0, -1), COMMA, second.subarray(1)]),
  };
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/gs;

/** `JSON.parse` would round a lease's id that comes as a bare number. */
function quoteLongIntegers(json: string): string {
  return json.replace(STRING_OR_NUMBER, (token) => (/^-?\d{16,}$/.test(token) ? `"${token}"` : token));
}
