// The replica's one port: WebSocket handshakes for peers and clients, and plain HTTP for probes.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import { AcceptorHandshake, type Address, type Hello, LIMITS, messageOf, StrongKvError, transitionsSince } from '#wire';
import { REPLICA_LIMITS } from '../limits.js';
import { Link } from './link.js';
import { handshakeSide, type Runtime } from './runtime.js';

/** Decides on a dialer that has proved its key. Throws StrongKvError to refuse, or returns what takes the link. */
export type Admit = (hello: Hello) => (link: Link) => void;

const HANDSHAKE_LIMITS = { frameBytes: LIMITS.handshakeFrameBytes, backlogBytes: LIMITS.handshakeFrameBytes };

export class Listener {
  private readonly server: Server;
  private readonly webSockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: LIMITS.clientFrameBytes,
  });
  private readonly sockets = new Set<Duplex>();
  /** Oldest first. Refusing the newest instead would let idle strangers lock everyone out. */
  private readonly strangers = new Map<Duplex, NodeJS.Timeout>();

  constructor(
    private readonly runtime: Runtime,
    private readonly admit: Admit,
    onRequest: RequestListener,
  ) {
    this.server = createServer({ noDelay: true }, onRequest);
    this.server.maxRequestsPerSocket = 1;
    this.server.on('connection', (socket) => this.onConnection(socket));
    this.server.on('upgrade', (request, socket, head) => this.onUpgrade(request, socket, head));
  }

  async listen({ host, port }: Address): Promise<void> {
    try {
      await once(this.server.listen({ host, port, backlog: REPLICA_LIMITS.handshakes }), 'listening');
    } catch (error) {
      const remedy = LISTEN_REMEDIES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
      throw new StrongKvError('UNAVAILABLE', `cannot listen on ${host}:${port}: ${remedy}`, { cause: error });
    }
    this.server.on('error', (error) => this.runtime.warnSparingly({ reason: error.message }, 'cannot accept'));
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const socket of this.sockets) socket.destroy();
    await closed;
  }

  private onConnection(socket: Socket): void {
    const [oldest] = this.strangers.keys();
    if (oldest && this.strangers.size >= REPLICA_LIMITS.handshakes) this.turnAway(oldest);
    this.sockets.add(socket);
    this.strangers.set(
      socket,
      setTimeout(() => this.turnAway(socket), REPLICA_LIMITS.handshakeMs),
    );
    socket.once('close', () => {
      this.sockets.delete(socket);
      this.forgetStranger(socket);
    });
  }

  private turnAway(socket: Duplex): void {
    this.forgetStranger(socket);
    socket.destroy();
  }

  private forgetStranger(socket: Duplex): void {
    clearTimeout(this.strangers.get(socket));
    this.strangers.delete(socket);
  }

  private onUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    this.webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      void this.shakeHands(new Link(webSocket, socket, HANDSHAKE_LIMITS), socket, request.socket.remoteAddress);
    });
  }

  private async shakeHands(link: Link, socket: Duplex, from: string | undefined): Promise<void> {
    const { runtime } = this;
    const handshake = new AcceptorHandshake(handshakeSide(runtime.identity));
    try {
      link.send(handshake.open());
      const frame = await link.next();
      const update = handshake.update(frame, (epoch) => transitionsSince(runtime.node.cluster, epoch));
      if (update) return link.sendAndClose(update, 'it is in an earlier epoch');
      const hello = handshake.check(frame);
      const take = this.admit(hello);
      this.forgetStranger(socket);
      link.send(handshake.welcome(hello, runtime.node.blockTimeMs));
      take(link);
    } catch (error) {
      const reason = messageOf(error);
      runtime.warnSparingly({ from, reason }, 'refused a connection');
      if (error instanceof StrongKvError) link.sendAndClose(handshake.reject(error), reason);
      else link.close(reason);
    }
  }
}

const LISTEN_REMEDIES: Record<string, string> = {
  EADDRINUSE: 'the port is in use; stop what uses it, or make the cluster with other ports',
  EADDRNOTAVAIL: 'that is not an address of this machine; run the replica on its own host, or give --listen',
  EACCES: 'permission denied; use a port above 1023',
};
