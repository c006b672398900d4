// The certificate that a replica shows: its own making, or the operator's, which it follows through renewals.
import { X509Certificate } from 'node:crypto';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import { isReadableByAll } from '@strongkv/storage';
import { type CertificateFiles, type Credentials, loadOwnCertificate } from '@strongkv/system';
import { messageOf, TLS_VERSION } from '@strongkv/wire';
import type { Logger } from 'pino';
import { REPLICA_LIMITS } from '../../limits.js';

/** The port limits the whole handshake. Node would give its TLS part two minutes, and has no way to say "never". */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

export interface CertificateOptions {
  readonly id: string;
  /** The one in the replica's address, if it has one. */
  readonly host: string | undefined;
  readonly files: CertificateFiles | undefined;
  readonly log: Pick<Logger, 'info' | 'warn'>;
}

/** Owns a TLS server that does not listen: it is handed connections, and hands on their sessions. */
export class TlsCertificateProvider {
  private opened: Promise<Server> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private shown: string | undefined;
  private reportedProblem: string | undefined;

  constructor(
    private readonly options: CertificateOptions,
    private readonly onSession: (session: TLSSocket) => void,
  ) {}

  /** The first call does the work, so a cluster without TLS pays nothing. */
  server(): Promise<Server> {
    this.opened ??= this.open();
    return this.opened;
  }

  close(): void {
    clearInterval(this.timer);
  }

  private async open(): Promise<Server> {
    const { id, host, files, log } = this.options;
    const server = createServer({ handshakeTimeout: NO_TIMEOUT_MS }, this.onSession);
    // Anyone can cause these, and the socket is closed already.
    server.on('tlsClientError', () => {});
    if (files === undefined) {
      const { selfSigned } = await import('./self-signed.js');
      server.setSecureContext({ ...selfSigned(id), minVersion: TLS_VERSION });
      return server;
    }
    this.show(server, await loadOwnCertificate(files, host));
    if (await isReadableByAll(files.keyFile)) {
      log.warn({ file: files.keyFile }, 'every user of this machine can read the TLS key: run chmod 600 on it');
    }
    this.timer = setInterval(() => void this.renew(server, files), REPLICA_LIMITS.certificateCheckMs).unref();
    return server;
  }

  /** Looks at the files rather than waiting for an event, as Kubernetes and certbot renew by swapping links. */
  private async renew(server: Server, files: CertificateFiles): Promise<void> {
    try {
      this.show(server, await loadOwnCertificate(files, this.options.host));
      this.reportedProblem = undefined;
    } catch (error) {
      const problem = messageOf(error);
      if (problem !== this.reportedProblem) this.options.log.warn({ problem }, 'kept the TLS certificate that it had');
      this.reportedProblem = problem;
    }
  }

  private show(server: Server, credentials: Credentials): void {
    if (credentials.cert === this.shown) return;
    server.setSecureContext({ ...credentials, minVersion: TLS_VERSION });
    this.shown = credentials.cert;
    const { serialNumber, validTo } = new X509Certificate(credentials.cert);
    this.options.log.info({ serialNumber, expires: new Date(validTo).toISOString() }, 'loaded a TLS certificate');
  }
}
