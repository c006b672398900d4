// Which connections are served. One that stays silent or never ends its TLS handshake is closed, and one too many has
// its calls answered with the reason, so that its client sees more than a connection that breaks.
import type { Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions, type Server as TlsServer } from 'node:tls';
import { type ConnectionCapacity, loadOwnCertificate, readCertificates } from '@strongkv/system';
import { type EtcdError, gatewayError } from '../errors.js';
import { GrpcCall } from '../grpc/grpc-call.js';
import { sendJsonError } from '../http/responses.js';
import { Status } from '../status.js';
import { type ProtocolHandlers, ProtocolServers } from './protocols.js';

export interface AdmissionOptions {
  readonly capacity: ConnectionCapacity;
  readonly handshakeMs: number;
  readonly tls: TlsOptions | undefined;
  readonly handlers: ProtocolHandlers;
  onRefusal(reason: string): void;
}

export class ConnectionAdmission {
  private readonly tls: TlsServer | undefined;
  private readonly servers: ProtocolServers;
  private readonly refusers: ProtocolServers;
  private served = 0;

  constructor(private readonly options: AdmissionOptions) {
    const { tls, handshakeMs, handlers, capacity } = options;
    const tlsOptions = { ...tls, ALPNProtocols: ['h2', 'http/1.1'], handshakeTimeout: handshakeMs };
    this.tls = tls && createTlsServer(tlsOptions, (stream) => this.admit(stream));
    this.tls?.on('tlsClientError', (_error, stream) => stream.destroy());
    this.servers = new ProtocolServers(handlers, handshakeMs);
    const full = gatewayError(Status.Unavailable, `the gateway is full: ${capacity.refusal}`);
    this.refusers = new ProtocolServers(refuseWith(full), handshakeMs);
  }

  accept(socket: Socket): void {
    socket.on('error', () => {});
    if (this.tls) this.tls.emit('connection', socket);
    else this.admit(socket);
  }

  /** Closes the connections that have no calls, and tells HTTP/2's clients to make no more. */
  close(): void {
    this.servers.close();
    this.refusers.close();
  }

  private admit(stream: Socket): void {
    const { capacity, handshakeMs, onRefusal } = this.options;
    const timer = setTimeout(() => stream.destroy(), handshakeMs);
    stream.on('error', () => {}).once('close', () => clearTimeout(timer));
    if (this.served >= capacity.admitted) {
      onRefusal(capacity.refusal);
      return this.refusers.serve(stream, () => {});
    }
    this.served++;
    stream.once('close', () => this.served--);
    this.servers.serve(stream, () => clearTimeout(timer));
  }
}

/** The next call gets a new connection, for which there may be room. */
function refuseWith(error: EtcdError): ProtocolHandlers {
  return {
    onGrpc(stream, headers, peer) {
      const { session } = stream;
      new GrpcCall(stream, headers, peer, 0).end(error);
      session?.close();
    },
    onHttp(request, response) {
      if (request.httpVersionMajor === 1) response.setHeader('connection', 'close');
      sendJsonError(response, error);
    },
  };
}

/** Paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** The authorities of clients' certificates. */
  readonly clientCa?: string | undefined;
}

/** Without users, a certificate is what lets a client in. With them, a password does as well. */
export async function credentialsOf(files: TlsFiles, hasUsers: boolean): Promise<TlsOptions> {
  const { cert, key } = await loadOwnCertificate({ certFile: files.cert, keyFile: files.key }, undefined);
  const { clientCa } = files;
  // An empty list, since with none Node would trust the public authorities.
  const authorities = clientCa ? await readCertificates(clientCa, `the clients' authority ${clientCa}`) : [];
  const requestCert = authorities.length > 0 || !hasUsers;
  return { cert, key, ca: authorities.map(String), requestCert, rejectUnauthorized: !hasUsers };
}
