// HTTP/1.1 and HTTP/2 on one port, told apart by a connection's first bytes.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import {
  Http2ServerRequest,
  Http2ServerResponse,
  type IncomingHttpHeaders,
  performServerHandshake,
  type ServerHttp2Session,
  type ServerHttp2Stream,
} from 'node:http2';
import type { Socket } from 'node:net';
import { isGrpc } from '../grpc/grpc-call.js';
import { AuthorityFilter } from './authority-filter.js';
import { type Peer, peerOf } from './peer.js';

const HTTP2_START = 'PRI ';
const CONNECTION_WINDOW_BYTES = 4 * 1024 * 1024;
/** Node would refuse new streams while 10 MB are unsent. The gateway has limits of its own for that. */
const SESSION_OPTIONS = { maxSessionMemory: 4096 };

export type HttpRequest = IncomingMessage | Http2ServerRequest;
export type HttpResponse = ServerResponse | Http2ServerResponse;

export interface ProtocolHandlers {
  onGrpc(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, peer: Peer): void;
  /** For all else, in either version of HTTP. */
  onHttp(request: HttpRequest, response: HttpResponse, peer: Peer): void;
}

export class ProtocolServers {
  private readonly http1;
  private readonly sessions = new Set<ServerHttp2Session>();
  private readonly peers = new WeakMap<Socket, Peer>();

  constructor(
    private readonly handlers: ProtocolHandlers,
    headersTimeoutMs: number,
  ) {
    // A stream's request may go on for ever, and as in etcd an idle connection stays.
    const timeouts = { requestTimeout: 0, keepAliveTimeout: 0, headersTimeout: headersTimeoutMs };
    this.http1 = createServer({ ...timeouts, connectionsCheckingInterval: headersTimeoutMs }, (request, response) => {
      const peer = this.peers.get(request.socket);
      if (peer) handlers.onHttp(request, response, peer);
    });
    // Only on this event does Node begin to look for headers that are overdue.
    this.http1.emit('listening');
  }

  /** Takes a plain socket, or a TLS session. */
  serve(socket: Socket, onIdentified: () => void): void {
    const start: Buffer | null = socket.read(HTTP2_START.length);
    if (start === null)
      return void socket.once('readable', () => socket.readableEnded || this.serve(socket, onIdentified));
    if (start.length < HTTP2_START.length) return void socket.destroy();
    socket.unshift(start);
    onIdentified();
    if (start.toString('latin1') === HTTP2_START) this.serveHttp2(socket);
    else {
      this.peers.set(socket.setMaxListeners(0), peerOf(socket));
      this.http1.emit('connection', socket);
    }
  }

  /** Each connection closes once it has no calls. */
  close(): void {
    this.http1.close();
    for (const session of this.sessions) session.close();
  }

  private serveHttp2(socket: Socket): void {
    const peer = peerOf(socket);
    const session = performServerHandshake(new AuthorityFilter(socket), SESSION_OPTIONS);
    this.sessions.add(session);
    session.on('error', ignore).once('close', () => this.sessions.delete(session));
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    session.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => {
      // Node would keep a stream that its client has reset until all that it holds has been read.
      stream.on('error', ignore).on('aborted', () => stream.destroy());
      if (isGrpc(headers)) return this.handlers.onGrpc(stream, headers, peer);
      this.handlers.onHttp(new Http2ServerRequest(stream, headers, {}, []), new Http2ServerResponse(stream), peer);
    });
  }
}

/** A stream or a session that fails also closes, which is all that its calls need to know. */
function ignore(): void {}
