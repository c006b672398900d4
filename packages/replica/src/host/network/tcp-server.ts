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
  /** By their ends, oldest first. Refusing the newest instead would let idle strangers lock everyone out. */
  private readonly strangers = new Map<string, { readonly socket: Socket; readonly timer: NodeJS.Timeout }>();

  constructor(
    private readonly runtime: Pick<Runtime, 'identity' | 'warnSparingly'>,
    private readonly maxStrangers: number,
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
    this.forgetStranger(endsOf(stream));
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
    const [oldest] = this.strangers.keys();
    if (oldest && this.strangers.size >= this.maxStrangers) this.turnAway(oldest);
    // Connections that were reset at once have no ends to tell them apart.
    this.turnAway(ends);
    this.sockets.add(socket);
    const limitMs = handshakeLimitMs(this.runtime.identity.cluster);
    this.strangers.set(ends, { socket, timer: setTimeout(() => this.turnAway(ends), limitMs) });
    socket.on('error', () => {});
    socket.once('data', (start: Buffer) => this.route(socket, start));
    socket.once('close', () => {
      this.sockets.delete(socket);
      this.plain.delete(socket);
      if (this.strangers.get(ends)?.socket === socket) this.forgetStranger(ends);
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
    this.runtime.warnSparingly({ reason: messageOf(error) }, 'cannot accept');
  }

  private turnAway(ends: string): void {
    this.strangers.get(ends)?.socket.destroy();
    this.forgetStranger(ends);
  }

  private forgetStranger(ends: string): void {
    clearTimeout(this.strangers.get(ends)?.timer);
    this.strangers.delete(ends);
  }
}
