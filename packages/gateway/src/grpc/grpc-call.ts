// A gRPC call on a stream of Node's HTTP/2. A gRPC library would hide the connection, which the JSON API shares.
import type { IncomingHttpHeaders, OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { causeHeader, type Metadata, metadataOf, type WireCall } from '../calls/wire-call.js';
import type { EtcdError } from '../errors.js';
import type { Peer } from '../net/peer.js';
import { FrameSplitter, frame } from './framing.js';

const HEADERS = { ':status': 200, 'content-type': 'application/grpc' };
const OK = { 'grpc-status': 0 };
const WITH_BODY = { waitForTrailers: true, sendDate: false };
const TRAILERS_ONLY = { endStream: true, sendDate: false };

export function isGrpc(headers: IncomingHttpHeaders): boolean {
  return headers[':method'] === 'POST' && /^application\/grpc($|[+;])/.test(headers['content-type'] ?? '');
}

export class GrpcCall implements WireCall {
  readonly format = 'protobuf';
  readonly metadata: Metadata;
  readonly splitter: FrameSplitter;
  private trailers: OutgoingHttpHeaders = OK;
  /** What is written in one turn leaves as one piece. */
  private messages: Uint8Array[] = [];
  private onTaken: (() => void)[] = [];

  constructor(
    readonly body: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    peer: Peer,
    messageBytes: number,
  ) {
    this.metadata = metadataOf(headers, peer);
    this.splitter = new FrameSplitter(messageBytes, headers['grpc-encoding']?.toString());
  }

  onClose(listener: () => void): void {
    this.body.once('close', listener);
  }

  answer(message: Uint8Array): void {
    if (this.begin()) this.body.end(frame([message]));
  }

  write(message: Uint8Array, onTaken: () => void): void {
    if (this.messages.push(message) === 1) process.nextTick(() => this.flush());
    this.onTaken.push(onTaken);
  }

  end(error?: EtcdError): void {
    const { body } = this;
    this.flush();
    if (error) this.trailers = trailersOf(error);
    body.resume();
    if (body.destroyed || body.closed) return;
    if (body.headersSent) return void body.end();
    body.respond({ ...HEADERS, ...this.trailers }, TRAILERS_ONLY);
    this.stopRequests();
  }

  private flush(): void {
    const [messages, listeners] = [this.messages.splice(0), this.onTaken.splice(0)];
    if (messages.length === 0 || !this.begin()) return;
    this.body.write(frame(messages), () => {
      for (const listener of listeners) listener();
    });
  }

  /** Sends the headers, unless they have left. False if the client has. */
  private begin(): boolean {
    const { body } = this;
    if (body.destroyed || body.closed) return false;
    if (body.headersSent) return true;
    body.respond(HEADERS, WITH_BODY);
    body.once('wantTrailers', () => {
      body.sendTrailers(this.trailers);
      this.stopRequests();
    });
    return true;
  }

  /** A client that never ends its side must not keep the stream open. Node sends trailers in the next turn. */
  private stopRequests(): void {
    if (!this.body.readableEnded) setImmediate(() => this.body.close());
  }
}

function trailersOf(error: EtcdError): OutgoingHttpHeaders {
  const message = encodeURI(Buffer.from(error.message).toString());
  return { 'grpc-status': error.code, 'grpc-message': message, ...causeHeader(error) };
}
