import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';

/** The other end of a connection. */
export interface Peer {
  /** Empty on a Unix socket. */
  readonly address: string;
  /** The common name in its certificate, if the clients' authority issued that. */
  readonly certificateName: string | undefined;
}

export function peerOf(socket: Socket): Peer {
  const name: unknown = socket instanceof TLSSocket && socket.authorized && socket.getPeerCertificate().subject?.CN;
  return { address: socket.remoteAddress ?? '', certificateName: typeof name === 'string' ? name : undefined };
}
