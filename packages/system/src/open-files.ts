// The limit on open files, which sockets count against too. A server takes no more connections than leave room for
// all its other files, since it could not go on without those.

import { StrongKvError } from '@strongkv/wire';
import type { Logger } from 'pino';

const RAISE_LIMIT = 'raise the limit on open files (ulimit -n, or LimitNOFILE under systemd)';
/** Standard streams, the event loop's own, and what the thread pool opens for a moment, as to look up a name. */
const PROCESS_FILES = 32;
/** Of the limit, for connections that are not admitted yet, or are being told why they will not be. */
const PENDING_SHARE = 1 / 8;

export interface ConnectionLimits {
  readonly admitted: number;
  readonly pending: number;
}

export interface FileNeeds {
  /** What the server takes if the limit allows it. */
  readonly connections: ConnectionLimits;
  /** The most that it has open beside those, under a given limit. */
  others(limit: number): number;
}

let ownLimit: number | undefined;

/** How many files and sockets this process may have open. Node has raised the soft limit as far as it can. */
function openFileLimit(): number {
  ownLimit ??= readLimit();
  return ownLimit;
}

/** Node tells it only in its diagnostic report. That says "unlimited" for no limit, and nothing on Windows. */
function readLimit(): number {
  // Or the report would look up the name of every socket's address.
  const report = Object.assign(process.report, { excludeNetwork: true }).getReport();
  const soft = (report as { userLimits?: { open_files?: { soft?: unknown } } }).userLimits?.open_files?.soft;
  return typeof soft === 'number' ? soft : Number.POSITIVE_INFINITY;
}

export class ConnectionCapacity implements ConnectionLimits {
  readonly admitted: number;
  readonly pending: number;

  /** Throws if the limit leaves room for none. */
  constructor(
    private readonly needs: FileNeeds,
    private readonly limit = openFileLimit(),
  ) {
    ({ admitted: this.admitted, pending: this.pending } = this.under(limit));
    if (this.admitted > 0) return;
    const problem = `a limit of ${limit} open files leaves no room for clients`;
    throw new StrongKvError('INVALID_ARGUMENT', `${problem}: ${RAISE_LIMIT} to ${this.sufficientLimit} or more`);
  }

  /** What a client is told when all are taken. */
  get refusal(): string {
    const full = `it has its limit of ${this.admitted} client connections`;
    return this.isCut ? `${full}, all that ${this.limit} open files allow: ${RAISE_LIMIT} there` : full;
  }

  warnIfReduced(log: Logger): void {
    if (!this.isCut) return;
    const fields = { openFiles: this.limit, clientConnections: this.admitted, raiseTo: this.sufficientLimit };
    log.warn(fields, `few clients can connect: ${RAISE_LIMIT}`);
  }

  private get isCut(): boolean {
    return this.admitted < this.needs.connections.admitted;
  }

  /** The lowest power of two that cuts nothing. */
  private get sufficientLimit(): number {
    let limit = 1;
    while (this.under(limit).admitted < this.needs.connections.admitted) limit *= 2;
    return limit;
  }

  private under(limit: number): ConnectionLimits {
    const { connections, others } = this.needs;
    const pending = Math.min(connections.pending, Math.floor(limit * PENDING_SHARE));
    return { admitted: Math.min(connections.admitted, limit - PROCESS_FILES - others(limit) - pending), pending };
  }
}
