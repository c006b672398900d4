// Sockets count against the limit on open files. A server accepts only as many connections as leave enough descriptors
// for its other files, because it cannot run without those.

import { StrongKvError } from '@strongkv/wire';
import type { Logger } from 'pino';

const RAISE_LIMIT = 'raise the limit on open files (ulimit -n, or LimitNOFILE under systemd)';
/** Reserved for standard streams, the event loop, and brief uses by the thread pool, such as DNS lookups. */
const PROCESS_FILES = 32;
/** The share of the limit for connections that are not admitted yet, or are being told why they are refused. */
const PENDING_SHARE = 1 / 8;

export interface ConnectionLimits {
  readonly admitted: number;
  readonly pending: number;
}

export interface FileNeeds {
  /** The connections that the server accepts if the limit is high enough. */
  readonly connections: ConnectionLimits;
  /** The most files that the server has open besides those connections, under a given limit. */
  others(limit: number): number;
}

/** How many files and sockets this process may have open. Node has raised the soft limit as far as it can. */
let processLimit: number | undefined;

function openFileLimit(): number {
  processLimit ??= readLimit();
  return processLimit;
}

/** Node exposes the limit only in its diagnostic report, as "unlimited" if there is none, and not on Windows. */
function readLimit(): number {
  // Without `excludeNetwork`, the report would look up the name of every socket's address.
  const report = Object.assign(process.report, { excludeNetwork: true }).getReport();
  const soft = (report as { userLimits?: { open_files?: { soft?: unknown } } }).userLimits?.open_files?.soft;
  return typeof soft === 'number' ? soft : Number.POSITIVE_INFINITY;
}

export class ConnectionCapacity implements ConnectionLimits {
  readonly admitted: number;
  readonly pending: number;

  /** Throws if the limit is too low for even one connection. */
  constructor(
    private readonly needs: FileNeeds,
    private readonly limit = openFileLimit(),
  ) {
    ({ admitted: this.admitted, pending: this.pending } = this.limitsUnder(limit));
    if (this.admitted > 0) return;
    const problem = `a limit of ${limit} open files leaves no room for clients`;
    throw new StrongKvError('INVALID_ARGUMENT', `${problem}: ${RAISE_LIMIT} to ${this.sufficientLimit} or more`);
  }

  /** What a client is told when every connection is taken. */
  get refusal(): string {
    const full = `it has its limit of ${this.admitted} client connections`;
    return this.isReduced ? `${full}, all that ${this.limit} open files allow: ${RAISE_LIMIT} there` : full;
  }

  warnIfReduced(log: Logger): void {
    if (!this.isReduced) return;
    const fields = { openFiles: this.limit, clientConnections: this.admitted, raiseTo: this.sufficientLimit };
    log.warn(fields, `few clients can connect: ${RAISE_LIMIT}`);
  }

  private get isReduced(): boolean {
    return this.admitted < this.needs.connections.admitted;
  }

  /** The lowest power of two under which the server gets all the connections that it wants. */
  private get sufficientLimit(): number {
    let limit = 1;
    while (this.limitsUnder(limit).admitted < this.needs.connections.admitted) limit *= 2;
    return limit;
  }

  private limitsUnder(limit: number): ConnectionLimits {
    const { connections, others } = this.needs;
    const pending = Math.min(connections.pending, Math.floor(limit * PENDING_SHARE));
    return { admitted: Math.min(connections.admitted, limit - PROCESS_FILES - others(limit) - pending), pending };
  }
}
