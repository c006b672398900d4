// Puts the gateway together, starts it and stops it.
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultTimeoutMs, type StoreClient } from '@strongkv/client';
import { ConnectionCapacity, createLogger } from '@strongkv/system';
import { LIMITS, messageOf } from '@strongkv/wire';
import { type ApiSettings, GatewayApi } from './api.js';
import { GATEWAY_LIMITS, type GatewayLimits } from './limits.js';
import { failureLog, refusalLog } from './log.js';
import { ConnectionAdmission, credentialsOf, type TlsFiles } from './net/connection-admission.js';
import { type Endpoint, Listener } from './net/listener.js';

/** On a stop, the time for the last statuses to reach their clients. */
const FINAL_STATUS_MS = 250;

export interface GatewayOptions extends ApiSettings {
  readonly listen: Endpoint;
  readonly tls?: TlsFiles;
  /** Lets it listen beyond loopback without TLS. */
  readonly allowPlaintext?: boolean;
  /** For each answer of the cluster, unless the client's deadline comes sooner. */
  readonly timeoutMs?: number;
  readonly logLevel?: string;
  readonly limits?: Partial<GatewayLimits>;
}

export interface RunningGateway {
  readonly url: string;
  /** Lets the calls under way finish, and closes the client. */
  stop(): Promise<void>;
}

/** It listens whether or not the cluster can be reached, so the two may start in any order. */
export async function startGateway(kv: StoreClient, options: GatewayOptions): Promise<RunningGateway> {
  const { listen, users, allowPlaintext = false, timeoutMs = defaultTimeoutMs(kv.cluster) } = options;
  const limits = { ...GATEWAY_LIMITS, ...options.limits };
  const log = createLogger(options.logLevel ?? 'info');
  const tls = options.tls && (await credentialsOf(options.tls, users !== undefined));

  const capacity = new ConnectionCapacity({
    connections: { admitted: limits.connections, pending: limits.pendingConnections },
    // A user's client may open a second link to each replica, for renewals.
    others: () => LIMITS.members + (users?.length ?? 0) * 2 * kv.cluster.allReplicas.length,
  });
  capacity.warnIfReduced(log);
  // No connection is accepted before the turn that follows `listen` is over.
  const listener = new Listener(capacity.admitted + capacity.pending, (socket) => admission.accept(socket));
  const url = await listener.listen(listen, { hasTls: tls !== undefined, allowPlaintext });
  listener.onAcceptError(({ message }) => log.warn({ cause: message }, 'could not accept a connection'));

  const checksHost = listener.isOnLoopback && !tls;
  const api = new GatewayApi(kv, { ...options, timeoutMs, limits, url, checksHost, onError: failureLog(log) });
  const { handshakeMs } = limits;
  const admission = new ConnectionAdmission({ capacity, handshakeMs, tls, handlers: api, onRefusal: refusalLog(log) });
  log.info({ url, ...(users ? { users: users.length } : { publicKey: kv.publicKey }) }, 'started');
  api
    .anyKey()
    .backend.revision({ timeoutMs })
    .then(
      (revision) => log.info({ revision }, 'reached the cluster'),
      (error: unknown) => log.warn({ cause: messageOf(error) }, 'has not reached the cluster yet'),
    );

  async function stop(): Promise<void> {
    const disconnected = listener.stopAccepting();
    const idle = api.router.stop();
    admission.close();
    await within(limits.stopMs, idle);
    // This fails the calls that are left, each with what is known of its outcome.
    await api.closeClients();
    await within(
      FINAL_STATUS_MS,
      idle.then(() => admission.close()).then(() => disconnected),
    );
    listener.dropConnections();
    log.info('stopped');
  }
  return { url, stop };
}

function within(ms: number, awaited: Promise<unknown>): Promise<unknown> {
  return Promise.race([awaited, sleep(ms, undefined, { ref: false })]);
}
