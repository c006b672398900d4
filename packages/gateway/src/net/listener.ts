// Where the gateway listens. Without TLS it lets in only this machine, unless it is told that the network is private.
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { lstat, unlink } from 'node:fs/promises';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { type Address, isLoopback, messageOf, StrongKvError } from '@strongkv/wire';

/** Port 0 takes a free one. */
export type Endpoint = Address | { readonly path: string };

/** The lowest limit of any system. A longer path would be cut short silently. */
const SOCKET_PATH_BYTES = 103;
const OWNER_ONLY = 0o177;

const PROBLEMS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'it is in use; stop what listens there, or choose another',
  EACCES: 'permission is denied, or the directory is missing; choose another',
  EADDRNOTAVAIL: 'this machine has no such address; choose another',
  ENOTFOUND: 'there is no such host; check its name',
};

const codeOf = (error: unknown): string => (error instanceof Error && 'code' in error ? String(error.code) : '');
const hostAndPort = (host: string, port: number): string => `${host.includes(':') ? `[${host}]` : host}:${port}`;

export interface Protection {
  readonly hasTls: boolean;
  readonly allowPlaintext: boolean;
}

export class Listener {
  /** Known once it listens. */
  isOnLoopback = false;
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();

  constructor(maxConnections: number, accept: (socket: Socket) => void) {
    this.server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 }, (socket) => {
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
      accept(socket);
    });
    this.server.maxConnections = maxConnections;
  }

  /** Gives the URL at which clients reach it. */
  async listen(endpoint: Endpoint, protection: Protection): Promise<string> {
    try {
      return await ('path' in endpoint ? this.onSocket(endpoint.path, protection) : this.onPort(endpoint, protection));
    } catch (error) {
      const where = 'path' in endpoint ? endpoint.path : hostAndPort(endpoint.host, endpoint.port);
      const problem = PROBLEMS[codeOf(error)] ?? messageOf(error);
      throw new StrongKvError('INVALID_ARGUMENT', `cannot listen on ${where}: ${problem}`, { cause: error });
    }
  }

  /** A connection that cannot be accepted, for want of file descriptors say, must not end the others. */
  onAcceptError(report: (error: Error) => void): void {
    this.server.on('error', report);
  }

  /** Resolves when the last connection has closed. */
  stopAccepting(): Promise<unknown> {
    return new Promise((resolve) => this.server.close(resolve));
  }

  dropConnections(): void {
    for (const socket of this.sockets) socket.destroy();
  }

  private async onPort({ host, port }: Address, { hasTls, allowPlaintext }: Protection): Promise<string> {
    // The address that is checked is the one that is bound, whatever the name comes to mean.
    const { address } = await lookup(host);
    this.isOnLoopback = isLoopback(address);
    if (!hasTls && !allowPlaintext && !this.isOnLoopback) {
      const remedy = 'give --tls-cert and --tls-key, or on a private network --allow-plaintext';
      throw new Error(`beyond loopback the gateway needs mutual TLS, or TLS and --users; ${remedy}`);
    }
    await once(this.server.listen(port, address), 'listening');
    const name = address === '0.0.0.0' || address === '::' ? hostname() : host;
    return `${hasTls ? 'https' : 'http'}://${hostAndPort(name, (this.server.address() as AddressInfo).port)}`;
  }

  private async onSocket(path: string, { hasTls }: Protection): Promise<string> {
    const absolute = resolve(path);
    if (Buffer.byteLength(absolute) > SOCKET_PATH_BYTES) {
      throw new Error(`a socket's full path may have ${SOCKET_PATH_BYTES} bytes; choose a shorter one`);
    }
    await removeIfStale(absolute);
    // With a chmod afterwards, another user could connect first. The bind is done when `listen` returns.
    const umask = process.umask(OWNER_ONLY);
    try {
      this.server.listen(absolute);
    } finally {
      process.umask(umask);
    }
    await once(this.server, 'listening');
    return `${hasTls ? 'unixs' : 'unix'}://${absolute}`;
  }
}

/** A gateway that was killed leaves its socket behind. */
async function removeIfStale(path: string): Promise<void> {
  const found = await lstat(path).catch(() => undefined);
  if (!found) return;
  if (!found.isSocket()) throw new Error('something other than a socket is there; remove it, or choose another path');
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if (codeOf(error) !== 'ECONNREFUSED') throw error;
    await unlink(path);
  } finally {
    probe.destroy();
  }
}
