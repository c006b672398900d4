// What the replica's port speaks: WebSocket handshakes for peers and clients, and HTTP for probes.
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import {
  AcceptorHandshake,
  type Address,
  bindingOf,
  type Hello,
  LIMITS,
  messageOf,
  StrongKvError,
  transitionsSince,
} from '@strongkv/wire';
import { WebSocketServer } from 'ws';
import { handshakeSide, type Runtime } from '../runtime.js';
import type { CertificateOptions } from '../tls/certificate-provider.js';
import { BoundedSocket } from './bounded-socket.js';
import { requireLoopback } from './listen-address.js';
import { TcpServer } from './tcp-server.js';

/** Decides on a dialer that has proved its key. Throws StrongKvError to refuse, or returns what takes the link. */
export type Admit = (hello: Hello) => (link: BoundedSocket) => void;

export interface ListenOptions extends CertificateOptions {
  readonly address: Address;
  /** Whether the cluster uses TLS. */
  readonly tls: boolean;
  readonly allowPlaintext: boolean;
  /** How many connections may be open that have proved no key. */
  readonly handshakes: number;
}

const HANDSHAKE_LIMITS = { frameBytes: LIMITS.handshakeFrameBytes, backlogBytes: LIMITS.handshakeFrameBytes };

export class ReplicaHttpServer {
  /** It does not listen: the port hands it connections. */
  private readonly http: Server;
  private readonly webSockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: LIMITS.clientFrameBytes,
  });
  private port: TcpServer | undefined;
  private requiresTls = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly admit: Admit,
    onRequest: RequestListener,
  ) {
    this.http = createServer((request, response) => {
      if (this.accepts(request.socket)) onRequest(request, response);
      else response.writeHead(400, { 'content-type': 'text/plain' }).end('This cluster uses TLS: use https.\n');
    });
    this.http.maxRequestsPerSocket = 1;
    this.http.on('upgrade', (request, _socket, head) => this.onUpgrade(request, head));
  }

  async listen(options: ListenOptions): Promise<void> {
    const { address, tls, allowPlaintext, files } = options;
    if (files && !tls) {
      const remedy = 'make it with "strongkv init --tls", or start without one and run "strongkv member set --tls"';
      throw new StrongKvError(
        'INVALID_ARGUMENT',
        `a certificate is given, but this cluster does not use TLS: ${remedy}`,
      );
    }
    this.requiresTls = tls;
    this.port = new TcpServer(this.runtime, options.handshakes, options, (stream) =>
      this.http.emit('connection', stream),
    );
    if (tls) await this.port.prepareTls();
    await this.port.listen(tls || allowPlaintext ? address : await requireLoopback(address));
  }

  /** From now on, a connection without TLS is only told of the transitions that lead here. */
  requireTls(): void {
    if (this.requiresTls) return;
    this.requiresTls = true;
    this.port?.closePlainConnections();
  }

  async close(): Promise<void> {
    await this.port?.close();
  }

  private accepts(stream: Socket): boolean {
    return stream instanceof TLSSocket || !this.requiresTls;
  }

  private onUpgrade(request: IncomingMessage, head: Buffer): void {
    const stream = request.socket;
    this.webSockets.handleUpgrade(request, stream, head, (webSocket) => {
      void this.shakeHands(new BoundedSocket(webSocket, stream, HANDSHAKE_LIMITS), stream, stream.remoteAddress);
    });
  }

  private async shakeHands(link: BoundedSocket, stream: Socket, from: string | undefined): Promise<void> {
    const { runtime } = this;
    const handshake = new AcceptorHandshake(handshakeSide(runtime.identity));
    try {
      const binding = bindingOf(stream);
      link.send(handshake.open());
      const frame = await link.next();
      const update = handshake.greetOutdated(frame, (epoch) => transitionsSince(runtime.node.cluster, epoch));
      if (update) return link.sendAndClose(update, 'it is in an earlier epoch');
      if (!this.accepts(stream)) throw new StrongKvError('UNAUTHENTICATED', 'this cluster uses TLS: dial it with wss');
      const hello = handshake.check(frame, binding);
      const take = this.admit(hello);
      this.port?.keep(stream);
      link.send(handshake.welcome(hello, runtime.node.blockTimeMs, runtime.node.head.timeMs));
      take(link);
    } catch (error) {
      const reason = messageOf(error);
      runtime.warnThrottled({ from, reason }, 'refused a connection');
      if (error instanceof StrongKvError) link.sendAndClose(handshake.reject(error), reason);
      else link.close(reason);
    }
  }
}
