// The methods of proto/etcd.proto, each with its codecs.
import { readFileSync } from 'node:fs';
import { invariant } from '@strongkv/wire';
import protobuf from 'protobufjs';

/** This module lies three levels below the package's root: as source, compiled, and in the bundle. */
const PROTO = new URL('../../../packages/gateway/proto/etcd.proto', import.meta.url);
const PLAIN = { longs: BigInt, enums: String, defaults: true, arrays: true };

export interface Method<Request, Response> {
  readonly path: string;
  decode(bytes: Buffer): Request;
  encode(response: Response): Buffer;
}

export class Schema {
  private readonly root = protobuf.parse(readFileSync(PROTO, 'utf8')).root.resolveAll();

  /** `name` is such as "KV/Range". */
  method<Request, Response extends object>(name: string): Method<Request, Response> {
    const method = this.root.lookup(`etcdserverpb.${name.replace('/', '.')}`);
    invariant(method instanceof protobuf.Method, `etcd.proto has the method ${name}`);
    const { resolvedRequestType: requests, resolvedResponseType: responses } = method;
    invariant(requests && responses, 'the types of etcd.proto are resolved');
    return {
      path: `/etcdserverpb.${name}`,
      decode: (bytes) => requests.toObject(requests.decode(bytes), PLAIN) as Request,
      encode(response) {
        const { buffer, byteOffset, length } = responses.encode(responses.fromObject(response)).finish();
        return Buffer.from(buffer, byteOffset, length);
      },
    };
  }
}
