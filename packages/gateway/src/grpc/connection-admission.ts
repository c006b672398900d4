// Which connections are served. One that stays silent or never ends its TLS handshake is closed, and one too many has
// its calls answered with the reason, so that its client sees more than a connection that breaks.
import { createServer as createHttp2Server, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions, type Server as TlsServer } from 'node:tls';
import { status } from '@grpc/grpc-js';
import { type ConnectionCapacity, loadOwnCertificate, readCertificates } from '@strongkv/system';

export interface AdmissionOptions {
  readonly capacity: ConnectionCapacity;
  readonly handshakeMs: number;
  readonly tls: TlsOptions | undefined;
  /** Takes a plain socket, or a TLS session whose client has proved its certificate. */
  serve(stream: Socket): void;
  onRefusal(reason: string): void;
}

export class ConnectionAdmission {
  private readonly tls: TlsServer | undefined;
  private readonly refuser = createHttp2Server().on('stream', (call) => this.refuseCall(call));
  private served = 0;

  constructor(private readonly options: AdmissionOptions) {
    const { tls, handshakeMs } = options;
    const tlsOptions = { ...tls, ALPNProtocols: ['h2'], handshakeTimeout: handshakeMs };
    this.tls = tls && createTlsServer(tlsOptions, (stream) => this.admit(stream));
    this.tls?.on('tlsClientError', (_error, stream) => stream.destroy());
  }

  accept(socket: Socket): void {
    socket.on('error', () => {});
    if (this.tls) this.tls.emit('connection', socket);
    else this.admit(socket);
  }

  private admit(stream: Socket): void {
    const { capacity, handshakeMs, serve, onRefusal } = this.options;
    const isServed = this.served < capacity.admitted;
    const timer = setTimeout(() => (isServed && stream.bytesRead > 0) || stream.destroy(), handshakeMs);
    stream.once('close', () => {
      clearTimeout(timer);
      if (isServed) this.served--;
    });
    if (isServed) {
      this.served++;
      serve(stream);
    } else {
      onRefusal(capacity.refusal);
      this.refuser.emit('connection', stream);
    }
  }

  /** The next call gets a new connection, for which there may be room. */
  private refuseCall(call: ServerHttp2Stream): void {
    const { session } = call;
    const message = encodeURI(`strongkv: the gateway is full: ${this.options.capacity.refusal}`);
    const headers = { 'content-type': 'application/grpc', 'grpc-status': status.UNAVAILABLE, 'grpc-message': message };
    call.on('error', () => {}).resume();
    if (!call.destroyed && !call.closed) call.respond(headers, { endStream: true });
    session?.close();
  }
}

/** Paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** Every client with a certificate from one of these authorities is let in. */
  readonly clientCa: string;
}

/** TLS is always mutual. */
export async function credentialsOf(files: TlsFiles): Promise<TlsOptions> {
  const { cert, key } = await loadOwnCertificate({ certFile: files.cert, keyFile: files.key }, undefined);
  const authorities = await readCertificates(files.clientCa, `the clients' authority ${files.clientCa}`);
  return { cert, key, ca: authorities.join(''), requestCert: true, rejectUnauthorized: true };
}
