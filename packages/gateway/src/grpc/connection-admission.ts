// Which connections are served. One that stays silent or never ends its TLS handshake is closed, and one too many has
// its calls answered with the reason, so that its client sees more than a connection that breaks.
import { createServer as createHttp2Server, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions, type Server as TlsServer } from 'node:tls';
import { status } from '@grpc/grpc-js';
import type { ConnectionCapacity } from '@strongkv/system';

export interface AdmissionTerms {
  readonly room: ConnectionCapacity;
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

  constructor(private readonly terms: AdmissionTerms) {
    const { tls, handshakeMs } = terms;
    const options = { ...tls, ALPNProtocols: ['h2'], handshakeTimeout: handshakeMs };
    this.tls = tls && createTlsServer(options, (stream) => this.admit(stream));
    this.tls?.on('tlsClientError', (_error, stream) => stream.destroy());
  }

  accept(socket: Socket): void {
    socket.on('error', () => {});
    if (this.tls) this.tls.emit('connection', socket);
    else this.admit(socket);
  }

  private admit(stream: Socket): void {
    const { room, handshakeMs, serve, onRefusal } = this.terms;
    const isServed = this.served < room.admitted;
    const timer = setTimeout(() => (isServed && stream.bytesRead > 0) || stream.destroy(), handshakeMs);
    stream.once('close', () => {
      clearTimeout(timer);
      if (isServed) this.served--;
    });
    if (isServed) {
      this.served++;
      serve(stream);
    } else {
      onRefusal(room.refusal);
      this.refuser.emit('connection', stream);
    }
  }

  /** The next call gets a new connection, for which there may be room. */
  private refuseCall(call: ServerHttp2Stream): void {
    const { session } = call;
    const message = encodeURI(`strongkv: the gateway is full: ${this.terms.room.refusal}`);
    const verdict = { 'content-type': 'application/grpc', 'grpc-status': status.UNAVAILABLE, 'grpc-message': message };
    call.on('error', () => {}).resume();
    if (!call.destroyed && !call.closed) call.respond(verdict, { endStream: true });
    session?.close();
  }
}
