// The Lease service.
//
// An etcd client trusts a lease for its whole TTL, while the store's clock may end one a margin early. So the store
// is asked for the TTL plus that margin, and the client never hears of the margin.
import { leaseMarginMs, type Outcome } from '@strongkv/wire';
import { OVERHEAD_BYTES } from './calls/byte-limit.js';
import type { StreamHandler, UnaryHandler } from './calls/handlers.js';
import { answerOf, type ClusterBackend, type Timeouts } from './cluster-backend.js';
import { etcdError } from './errors.js';
import { GATEWAY_LIMITS } from './limits.js';
import type { LeaseRequest, LeaseResponse, Response } from './messages.js';

/** etcd's bounds, in seconds. The upper one is the store's too, which leaves no room for a margin there. */
const MIN_TTL = 2;
const MAX_TTL = 9_000_000_000;

type LeaseGrantRequest = LeaseRequest & { readonly TTL: bigint };
type TimeToLiveRequest = LeaseRequest & { readonly keys: boolean };

function toStoreMs(backend: ClusterBackend, ttl: bigint): number {
  const marginMs = leaseMarginMs(backend.kv.cluster);
  // The store raises any lease to two margins.
  const seconds = Math.max(Number(ttl), MIN_TTL, Math.ceil(marginMs / 1000));
  return Math.min(seconds * 1000 + marginMs, MAX_TTL * 1000);
}

function toSeconds(backend: ClusterBackend, storeMs: number): number {
  if (storeMs === MAX_TTL * 1000) return MAX_TTL;
  return Math.max(0, Math.floor((storeMs - leaseMarginMs(backend.kv.cluster)) / 1000));
}

/** Never zero, which would say that the lease is gone. One that the SDK granted may be that short. */
function grantedTtl(backend: ClusterBackend, ttlMs: number): number {
  return Math.max(1, toSeconds(backend, ttlMs));
}

function isGone({ result }: Outcome): boolean {
  return result.type === 'failure' && result.reason === 'lease-not-found';
}

export const grant: UnaryHandler<LeaseGrantRequest, LeaseResponse> = async ({ backend }, { ID, TTL }, call) => {
  if (TTL > MAX_TTL) throw etcdError('lease-ttl-too-large');
  const lease = await backend.run('lease', { type: 'grantLease', id: ID, ttlMs: toStoreMs(backend, TTL) }, call);
  return { header: backend.header(lease.revision), ID: lease.id, TTL: grantedTtl(backend, lease.ttlMs) };
};

export const revoke: UnaryHandler<LeaseRequest, Response> = async ({ backend }, { ID }, call) => {
  const { revision } = await backend.run('done', { type: 'revokeLease', id: ID }, call);
  return { header: backend.header(revision) };
};

export const timeToLive: UnaryHandler<TimeToLiveRequest, LeaseResponse> = async ({ backend }, { ID, keys }, call) => {
  const outcome = await backend.submit({ type: 'inspectLease', id: ID, wantKeys: keys }, call);
  const header = backend.header(outcome.revision);
  if (isGone(outcome)) return { header, ID, TTL: -1 };
  const { remainingMs, ttlMs, keys: attached } = answerOf('lease', outcome);
  return { header, ID, TTL: toSeconds(backend, remainingMs), grantedTTL: grantedTtl(backend, ttlMs), keys: attached };
};

export const list: UnaryHandler<object, Response & { leases: LeaseRequest[] }> = async ({ backend }, _, call) => {
  const leases: LeaseRequest[] = [];
  for (let from: bigint | undefined; ; ) {
    const page = await backend.run('leases', { type: 'listLeases', from }, call);
    for (const { id } of page.leases) leases.push({ ID: id });
    if (page.next === undefined) return { header: backend.header(page.revision), leases };
    call.hold(leases.length * OVERHEAD_BYTES);
    from = page.next;
  }
};

/** A client renews all its leases on one stream. They run together, and are answered in order. */
export const keepAlive: StreamHandler<LeaseRequest, LeaseResponse> = async ({ backend }, stream) => {
  let answered = Promise.resolve();
  const underWay: Promise<void>[] = [];
  await stream.eachRequest(async ({ ID }) => {
    const response = renew(backend, ID, stream).catch((error: unknown) => stream.fail(error));
    answered = answered.then(async () => {
      const renewed = await response;
      if (renewed) stream.send(renewed);
    });
    if (underWay.push(answered) >= GATEWAY_LIMITS.renewalsPerStream) await underWay.shift();
  });
  await answered;
};

async function renew(backend: ClusterBackend, ID: bigint, timeouts: Timeouts): Promise<LeaseResponse> {
  const outcome = await backend.submit({ type: 'renewLease', id: ID }, timeouts);
  const TTL = isGone(outcome) ? 0 : grantedTtl(backend, answerOf('lease', outcome).ttlMs);
  return { header: backend.header(outcome.revision), ID, TTL };
}
