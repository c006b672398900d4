// A bare client of etcd's API. It is built from the etcd3 package's copy of etcd's own schema, and not from ours, so
// a wrong name or field number in ours shows.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect } from 'vitest';
import { defer } from '../support/cleanup.js';
import { eventually, ROOT } from '../support/processes.js';

// biome-ignore lint/suspicious/noExplicitAny: messages are typed by a schema that is loaded at run time
export type Message = Record<string, any>;

const schema = createRequire(import.meta.url).resolve('etcd3/proto/rpc.proto');
const PLAIN = { longs: String, enums: String, defaults: true };
const services = loadSync(schema, PLAIN);
/** For the methods that the package does not know. `npm run conformance` calls these with etcd's own client. */
const ownServices = loadSync(join(ROOT, 'packages/gateway/proto/etcd.proto'), PLAIN);

export const bytes = (text: string): Buffer => Buffer.from(text, 'latin1');
export const prefix = (text: string): Message => {
  const rangeEnd = text.slice(0, -1) + String.fromCharCode(text.charCodeAt(text.length - 1) + 1);
  return { key: bytes(text), rangeEnd: bytes(rangeEnd) };
};

export interface CallOptions {
  readonly deadline?: number;
  readonly requireLeader?: boolean;
  readonly token?: string;
}

function methodOf(name: string): grpc.MethodDefinition<Message, Message> {
  const [service, method = ''] = name.split('/');
  const found = services[`etcdserverpb.${service}`]?.[method] ?? ownServices[`etcdserverpb.${service}`][method];
  return service === 'Health' ? { ...found, path: `/grpc.health.v1.${name}` } : found;
}

function metadataOf({ requireLeader, token }: CallOptions): grpc.Metadata {
  return grpc.Metadata.fromHttp2Headers({ ...(requireLeader && { hasleader: 'true' }), ...(token && { token }) });
}

export class EtcdApi {
  private readonly client: grpc.Client;

  constructor(url: string, credentials = grpc.credentials.createInsecure(), options: grpc.ClientOptions = {}) {
    this.client = new grpc.Client(url.replace(/^https?:\/\//, ''), credentials, {
      'grpc.max_receive_message_length': -1,
      'grpc.enable_http_proxy': 0,
      'grpc.use_local_subchannel_pool': 1,
      'grpc-node.max_session_memory': 1024,
      ...options,
    });
    defer(() => this.client.close());
  }

  /** `name` is such as "KV/Range". */
  call(name: string, request: Message = {}, options: CallOptions = {}): Promise<Message> {
    const { path, requestSerialize: encode, responseDeserialize: decode } = methodOf(name);
    return new Promise((resolve, reject) => {
      const done = (error: unknown, response?: Message): void => (response ? resolve(response) : reject(error));
      this.client.makeUnaryRequest(path, encode, decode, request, metadataOf(options), options, done);
    });
  }

  /** The response, or the status in its place. */
  answer(name: string, request?: Message, options?: CallOptions): Promise<Message> {
    return this.call(name, request, options).catch(({ code, details }) => ({ status: grpc.status[code], details }));
  }

  put(key: string, value: string | Buffer = '', more: Message = {}): Promise<Message> {
    return this.call('KV/Put', { key: bytes(key), value: Buffer.from(value), ...more });
  }

  /** For a method with one request and a stream of responses. */
  openWith(name: string, request: Message): EtcdStream {
    const stream = this.open(name);
    stream.call.end(request);
    return stream;
  }

  open(name: string, options: CallOptions = {}): EtcdStream {
    const { path, requestSerialize: encode, responseDeserialize: decode } = methodOf(name);
    return new EtcdStream(this.client.makeBidiStreamRequest(path, encode, decode, metadataOf(options)));
  }
}

export class EtcdStream {
  readonly responses: Message[] = [];
  readonly ended: Promise<{ status: string; details: string }>;
  private taken = 0;
  private wake = (): void => {};

  constructor(readonly call: grpc.ClientDuplexStream<Message, Message>) {
    this.ended = new Promise((resolve) => {
      call.on('status', ({ code, details }) => resolve({ status: grpc.status[code], details }));
    });
    call.on('error', () => {});
    call.on('data', (response) => {
      this.responses.push(response);
      this.wake();
    });
    defer(() => call.cancel());
  }

  /** The next response of a kind, after those that were taken or passed over. */
  async next(isWanted: (response: Message) => boolean = () => true): Promise<Message> {
    for (;;) {
      const response = this.responses[this.taken];
      if (response) this.taken++;
      if (response && isWanted(response)) return response;
      if (response) continue;
      const end = await Promise.race([this.ended, new Promise<void>((wake) => (this.wake = wake))]);
      if (end && this.taken === this.responses.length) throw new Error(`the stream ended: ${JSON.stringify(end)}`);
    }
  }

  ask(request: Message, isAnswer?: (response: Message) => boolean): Promise<Message> {
    this.call.write(request);
    return this.next(isAnswer);
  }

  watch(createRequest: Message): Promise<Message> {
    return this.ask({ createRequest }, ({ created }) => created);
  }

  progress(): Promise<Message> {
    return this.ask({ progressRequest: {} }, ({ watchId, created }) => watchId === '-1' && !created);
  }

  eventsOf(id: string, from = 0): Message[] {
    return this.responses.slice(from).flatMap(({ watchId, events }) => (watchId === id ? events : []));
  }

  async awaitEvents(id: string, count: number, from = 0): Promise<Message[]> {
    await eventually(() => expect(this.eventsOf(id, from).length).toBeGreaterThanOrEqual(count));
    return this.eventsOf(id, from);
  }
}
