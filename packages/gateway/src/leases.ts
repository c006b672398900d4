// The Lease service.
//
// An etcd client trusts a lease for its whole TTL, while the store's clock may end one a margin early. So the store
// is asked for the TTL plus that margin, and the client never hears of the margin.
import { leaseMarginMs, type Outcome } from '@strongkv/wire';
import { answerOf, type ClusterBackend, type Patience } from './cluster-backend.js';
import { etcdError } from './errors.js';
import { OVERHEAD_BYTES } from './grpc/byte-limit.js';
import type { DuplexStream } from './grpc/duplex-stream.js';
import type { UnaryCall } from './grpc/unary-call.js';
import { GATEWAY_LIMITS } from './limits.js';
import type { LeaseRequest, LeaseResponse, Response } from './messages.js';

/** etcd's bounds, in seconds. The upper one is the store's too, which leaves no room for a margin there. */
const MIN_TTL = 2;
const MAX_TTL = 9_000_000_000;

function toStoreMs(store: ClusterBackend, ttl: bigint): number {
  const marginMs = leaseMarginMs(store.kv.cluster);
  // The store raises any lease to two margins.
  const seconds = Math.max(Number(ttl), MIN_TTL, Math.ceil(marginMs / 1000));
  return Math.min(seconds * 1000 + marginMs, MAX_TTL * 1000);
}

function toSeconds(store: ClusterBackend, storeMs: number): number {
  if (storeMs === MAX_TTL * 1000) return MAX_TTL;
  return Math.max(0, Math.floor((storeMs - leaseMarginMs(store.kv.cluster)) / 1000));
}

/** Never zero, which would say that the lease is gone. One that the SDK granted may be that short. */
function grantedTtl(store: ClusterBackend, ttlMs: number): number {
  return Math.max(1, toSeconds(store, ttlMs));
}

function isGone({ result }: Outcome): boolean {
  return result.type === 'failure' && result.reason === 'lease-not-found';
}

export async function grant(
  store: ClusterBackend,
  { ID, TTL }: LeaseRequest & { TTL: bigint },
  patience: Patience,
): Promise<LeaseResponse> {
  if (TTL > MAX_TTL) throw etcdError('lease-ttl-too-large');
  const lease = await store.run('lease', { type: 'grantLease', id: ID, ttlMs: toStoreMs(store, TTL) }, patience);
  return { header: store.header(lease.revision), ID: lease.id, TTL: grantedTtl(store, lease.ttlMs) };
}

export async function revoke(store: ClusterBackend, { ID }: LeaseRequest, patience: Patience): Promise<Response> {
  const { revision } = await store.run('done', { type: 'revokeLease', id: ID }, patience);
  return { header: store.header(revision) };
}

export async function timeToLive(
  store: ClusterBackend,
  { ID, keys: wantKeys }: LeaseRequest & { keys: boolean },
  patience: Patience,
): Promise<LeaseResponse> {
  const outcome = await store.submit({ type: 'inspectLease', id: ID, wantKeys }, patience);
  const header = store.header(outcome.revision);
  if (isGone(outcome)) return { header, ID, TTL: -1 };
  const { remainingMs, ttlMs, keys } = answerOf('lease', outcome);
  return { header, ID, TTL: toSeconds(store, remainingMs), grantedTTL: grantedTtl(store, ttlMs), keys };
}

export async function list(
  store: ClusterBackend,
  _: object,
  call: UnaryCall,
): Promise<Response & { leases: LeaseRequest[] }> {
  const leases: LeaseRequest[] = [];
  for (let from: bigint | undefined; ; ) {
    const page = await store.run('leases', { type: 'listLeases', from }, call);
    for (const { id } of page.leases) leases.push({ ID: id });
    if (page.next === undefined) return { header: store.header(page.revision), leases };
    call.hold(leases.length * OVERHEAD_BYTES);
    from = page.next;
  }
}

/** A client renews all its leases on one stream. They run together, and are answered in order. */
export async function keepAlive(
  store: ClusterBackend,
  stream: DuplexStream<LeaseRequest, LeaseResponse>,
): Promise<void> {
  let answered = Promise.resolve();
  const underWay: Promise<void>[] = [];
  await stream.eachRequest(async ({ ID }) => {
    const response = renew(store, ID, stream).catch((error: unknown) => stream.fail(error));
    answered = answered.then(async () => {
      const renewed = await response;
      if (renewed) stream.send(renewed);
    });
    if (underWay.push(answered) >= GATEWAY_LIMITS.renewalsPerStream) await underWay.shift();
  });
  await answered;
}

async function renew(store: ClusterBackend, ID: bigint, patience: Patience): Promise<LeaseResponse> {
  const outcome = await store.submit({ type: 'renewLease', id: ID }, patience);
  const TTL = isGone(outcome) ? 0 : grantedTtl(store, answerOf('lease', outcome).ttlMs);
  return { header: store.header(outcome.revision), ID, TTL };
}
