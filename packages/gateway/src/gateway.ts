// Puts the gateway together, starts it and stops it.
import { setTimeout as sleep } from 'node:timers/promises';
import { ServerCredentials } from '@grpc/grpc-js';
import { defaultTimeoutMs, type StoreClient } from '@strongkv/client';
import { ConnectionCapacity, createLogger } from '@strongkv/system';
import { LIMITS, messageOf } from '@strongkv/wire';
import { ClusterBackend } from './cluster-backend.js';
import { alarm, memberList, status } from './cluster-info.js';
import { ConnectionAdmission, credentialsOf, type TlsFiles } from './grpc/connection-admission.js';
import { type Endpoint, GrpcListener } from './grpc/listener.js';
import { MethodRouter } from './grpc/router.js';
import { range } from './kv/range.js';
import { SharedScans } from './kv/shared-scans.js';
import { txn } from './kv/txn.js';
import { compact, deleteRange, put } from './kv/writes.js';
import * as leases from './leases.js';
import { GATEWAY_LIMITS, type GatewayLimits } from './limits.js';
import { failureLog, refusalLog } from './log.js';
import type { WatchRequest, WatchResponse } from './messages.js';
import { UNIMPLEMENTED } from './unimplemented.js';
import { WatchStream } from './watch/watch-stream.js';

/** etcd's default. */
const PROGRESS_INTERVAL_MS = 10 * 60_000;
/** On a stop, the time for the last statuses to reach their clients. */
const FINAL_STATUS_MS = 250;

export interface GatewayOptions {
  readonly listen: Endpoint;
  readonly tls?: TlsFiles;
  /** What the member list gives as every member's client URL. By default, where it listens. */
  readonly advertiseUrl?: string;
  /** For each answer of the cluster, unless the client's deadline comes sooner. */
  readonly timeoutMs?: number;
  readonly progressIntervalMs?: number;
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
  const { timeoutMs = defaultTimeoutMs(kv.cluster), progressIntervalMs = PROGRESS_INTERVAL_MS } = options;
  const limits = { ...GATEWAY_LIMITS, ...options.limits };
  const log = createLogger(options.logLevel ?? 'info');
  const backend = new ClusterBackend(kv);
  const router = new MethodRouter(backend, { timeoutMs, limits, onError: failureLog(log) });
  addMethods(router, new SharedScans(backend, { timeoutMs }), progressIntervalMs, () => options.advertiseUrl ?? url);

  const connections = { admitted: limits.connections, pending: limits.pendingConnections };
  const capacity = new ConnectionCapacity({ connections, others: () => LIMITS.members });
  capacity.warnIfReduced(log);
  // TLS ends before gRPC begins, which would give an unknown client two minutes for its handshake.
  const injector = router.server.createConnectionInjector(ServerCredentials.createInsecure());
  const admission = new ConnectionAdmission({
    capacity,
    handshakeMs: limits.handshakeMs,
    tls: options.tls && (await credentialsOf(options.tls)),
    serve: (stream) => injector.injectConnection(stream),
    onRefusal: refusalLog(log),
  });
  const listener = new GrpcListener(capacity.admitted + capacity.pending, (socket) => admission.accept(socket));
  const url: string = await listener.listen(options.listen, options.tls !== undefined);
  listener.onAcceptError(({ message }) => log.warn({ cause: message }, 'could not accept a connection'));
  log.info({ url, publicKey: kv.publicKey }, 'started');
  backend.revision({ timeoutMs }).then(
    (revision) => log.info({ revision }, 'reached the cluster'),
    (error: unknown) => log.warn({ cause: messageOf(error) }, 'has not reached the cluster yet'),
  );

  async function stop(): Promise<void> {
    listener.stopAccepting();
    router.endStreams();
    const finished = new Promise((resolve) => router.server.tryShutdown(resolve));
    const atMost = (ms: number): Promise<unknown> => Promise.race([finished, sleep(ms, undefined, { ref: false })]);
    await atMost(limits.stopMs);
    // This fails the calls that are left, each with what is known of its outcome.
    await kv.close();
    await atMost(FINAL_STATUS_MS);
    listener.dropConnections();
    log.info('stopped');
  }
  return { url, stop };
}

function addMethods(
  router: MethodRouter,
  scans: SharedScans,
  progressIntervalMs: number,
  clientUrl: () => string,
): void {
  router.unary('KV/Range', range(scans));
  router.unary('KV/Put', put, { mayWrite: true });
  router.unary('KV/DeleteRange', deleteRange, { mayWrite: true });
  router.unary('KV/Txn', txn, { mayWrite: true });
  router.unary('KV/Compact', compact);
  router.stream<WatchRequest, WatchResponse>('Watch/Watch', (backend, stream) =>
    new WatchStream(backend, stream).serve(progressIntervalMs),
  );
  router.unary('Lease/LeaseGrant', leases.grant);
  router.unary('Lease/LeaseRevoke', leases.revoke);
  router.stream('Lease/LeaseKeepAlive', leases.keepAlive);
  router.unary('Lease/LeaseTimeToLive', leases.timeToLive);
  router.unary('Lease/LeaseLeases', leases.list);
  router.unary('Cluster/MemberList', (backend) => memberList(backend, clientUrl()));
  router.unary('Maintenance/Status', status);
  router.unary('Maintenance/Alarm', alarm);
  for (const [path, advice] of UNIMPLEMENTED) router.unimplemented(path, advice);
}
