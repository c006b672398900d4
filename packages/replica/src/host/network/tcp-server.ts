// The replica's one TCP port. It tells TLS from plain text by the first byte, so that a cluster can take up TLS while
// it serves, and it bounds the connections that have proved no key.
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { type Address, handshakeLimitMs, messageOf } from '@strongkv/wire';
import { REPLICA_LIMITS } from '../../limits.js';
import type { Runtime } from '../runtime.js';
import { type CertificateOptions, TlsCertificateProvider } from '../tls/certificate-provider.js';
import { listenError } from './listen-address.js';

const TLS_HANDSHAKE_RECORD = 0x16;

/** The same for a TCP socket and for the TLS session on it. */
const endsOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;

export class TcpServer {
  private readonly server = createServer({ noDelay: true }, (socket) => this.onConnection(socket));
  private readonly certificates: TlsCertificateProvider;
  private readonly sockets = new Set<Socket>();
  private readonly plain = new Set<Socket>();
  /** By their addresses, oldest first. Refusing the newest instead would let idle connections lock everyone out. */
  private readonly unauthenticated = new Map<string, { readonly socket: Socket; readonly timer: NodeJS.Timeout }>();

  constructor(
    private readonly runtime: Pick<Runtime, 'identity' | 'warnThrottled'>,
    private readonly maxUnauthenticated: number,
    certificate: CertificateOptions,
    /** Takes a plain socket, or a TLS session. */
    private readonly onStream: (stream: Socket) => void,
  ) {
    this.certificates = new TlsCertificateProvider(certificate, onStream);
  }

  /** Throws if the operator's certificate will not do. */
  async prepareTls(): Promise<void> {
    await this.certificates.server();
  }

  async listen(address: Address): Promise<void> {
    try {
      await once(this.server.listen({ ...address, backlog: REPLICA_LIMITS.handshakes }), 'listening');
    } catch (error) {
      throw listenError(address, error);
    }
    this.server.on('error', (error) => this.cannotAccept(error));
  }

  /** It has proved a key, and may stay. */
  keep(stream: Socket): void {
    this.untrack(endsOf(stream));
  }

  closePlainConnections(): void {
    for (const socket of this.plain) socket.destroy();
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    for (const socket of this.sockets) socket.destroy();
    this.certificates.close();
    await closed;
  }

  private onConnection(socket: Socket): void {
    const ends = endsOf(socket);
    const [oldest] = this.unauthenticated.keys();
    if (oldest && this.unauthenticated.size >= this.maxUnauthenticated) this.evict(oldest);
    // Connections that were reset at once have no addresses to tell them apart.
    this.evict(ends);
    this.sockets.add(socket);
    const limitMs = handshakeLimitMs(this.runtime.identity.cluster);
    this.unauthenticated.set(ends, { socket, timer: setTimeout(() => this.evict(ends), limitMs) });
    socket.on('error', () => {});
    socket.once('data', (start: Buffer) => this.route(socket, start));
    socket.once('close', () => {
      this.sockets.delete(socket);
      this.plain.delete(socket);
      if (this.unauthenticated.get(ends)?.socket === socket) this.untrack(ends);
    });
  }

  private route(socket: Socket, start: Buffer): void {
    socket.pause().unshift(start);
    if (start[0] === TLS_HANDSHAKE_RECORD) {
      this.certificates
        .server()
        .then((server) => socket.destroyed || server.emit('connection', socket))
        .catch((error: unknown) => this.cannotAccept(error));
    } else {
      this.plain.add(socket);
      this.onStream(socket);
      socket.resume();
    }
  }

  private cannotAccept(error: unknown): void {
    this.runtime.warnThrottled({ reason: messageOf(error) }, 'cannot accept');
  }

  private evict(ends: string): void {
    this.unauthenticated.get(ends)?.socket.destroy();
    this.untrack(ends);
  }

  private untrack(ends: string): void {
    clearTimeout(this.unauthenticated.get(ends)?.timer);
    this.unauthenticated.delete(ends);
  }
}
