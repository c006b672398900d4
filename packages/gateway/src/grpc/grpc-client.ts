// Unary gRPC calls to a server of etcd's API, on one connection.
import { once } from 'node:events';
import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from 'node:http2';
import { connect as connectSocket } from 'node:net';
import { unescape as percentDecode } from 'node:querystring';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { EtcdError } from '../errors.js';
import { grpcPathOf, methodNameOf, Schema } from '../schema.js';
import type { Status } from '../status.js';
import { FrameSplitter, frame } from './framing.js';

const WINDOW_BYTES = 16 * 1024 * 1024;

export interface GrpcClientOptions {
  readonly tls: ConnectionOptions;
  readonly messageBytes: number;
  /** How long the server may be silent in a call. */
  readonly timeoutMs: number;
}

export class GrpcClient {
  token: string | undefined;
  private readonly schema = new Schema();

  private constructor(
    private readonly session: ClientHttp2Session,
    private readonly options: GrpcClientOptions,
  ) {}

  /** `url` has the scheme http, https, unix or unixs. */
  static async open(url: string, options: GrpcClientOptions): Promise<GrpcClient> {
    const [, secure, path] = /^unix(s?):\/\/(.+)/s.exec(url) ?? [];
    const tls = { ...options.tls, ALPNProtocols: ['h2'] };
    const session = connect(path ? 'http://localhost' : url, {
      ...tls,
      settings: { initialWindowSize: WINDOW_BYTES },
      createConnection: path ? () => (secure ? connectTls({ ...tls, path }) : connectSocket(path)) : undefined,
    });
    // Each call learns of an error from its own stream.
    session.on('error', () => {});
    const timer = setTimeout(() => session.destroy(silence(options)), options.timeoutMs);
    await once(session, 'connect').finally(() => clearTimeout(timer));
    session.setLocalWindowSize(WINDOW_BYTES);
    return new GrpcClient(session, options);
  }

  /** `name` is such as "KV/Range". A status other than OK is thrown as an EtcdError. */
  async call<Response>(name: string, request: object): Promise<Response> {
    const codec = this.schema.clientCodec<object, Response>(name);
    const stream = this.session.request({
      ':method': 'POST',
      ':path': grpcPathOf(methodNameOf(name)),
      'content-type': 'application/grpc',
      te: 'trailers',
      token: this.token,
    });
    // An error comes in the headers alone, without trailers.
    let ending: IncomingHttpHeaders = {};
    for (const event of ['response', 'trailers'])
      stream.on(event, (headers: IncomingHttpHeaders) => (ending = headers));
    stream.setTimeout(this.options.timeoutMs, () => stream.destroy(silence(this.options)));
    stream.end(frame([codec.encode(request)]));
    const splitter = new FrameSplitter(this.options.messageBytes);
    let message: Buffer | undefined;
    try {
      for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
        if (!ending['content-type']?.startsWith('application/grpc') && !ending['grpc-status']) break;
        message ??= splitter.push(chunk)[0];
      }
    } finally {
      stream.on('error', () => {}).close(constants.NGHTTP2_CANCEL);
      stream.resume();
    }
    const { 'grpc-status': status, 'grpc-message': text = '' } = ending;
    if (status === '0' && message) return codec.decode(message);
    if (status === undefined || status === '0')
      throw new Error("it closed the connection, or does not speak etcd's gRPC");
    throw new EtcdError(Number(status) as Status, percentDecode(String(text)));
  }

  close(): void {
    this.session.destroy();
  }
}

const silence = ({ timeoutMs }: GrpcClientOptions): Error => new Error(`it was silent for ${timeoutMs / 1000} s`);
