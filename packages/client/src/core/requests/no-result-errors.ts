// The errors of calls that got no result. Each says what is known, and no more.
import { type Cluster, StrongKvError } from '@strongkv/wire';
import { type Interruption, outcomeUnknown, unavailable } from '../../errors.js';
import type { ReplicaTracker } from '../replica-tracker.js';
import type { Call } from './call-batcher.js';
import type { InflightRequest } from './inflight-request.js';

/** Only a write that has left can have changed anything. */
export function interrupted(call: Call, why: Interruption): StrongKvError {
  if (call.batcher.writes && call.requestKey !== undefined) return outcomeUnknown(why);
  return withoutEffect(why);
}

export function withoutEffect(why: Interruption): StrongKvError {
  return why.reason === REJECTED ? unauthenticated(why) : unavailable(why);
}

const REJECTED = 'rejected';
export const REVOKED = 'revoked';

function unauthenticated({ message, reason }: Interruption): StrongKvError {
  return new StrongKvError('UNAUTHENTICATED', message, { reason });
}

export function rejected(replicas: ReplicaTracker): Interruption {
  return { message: `the replicas do not accept this client: ${replicas.describe()}`, reason: REJECTED };
}

export function revoked(): StrongKvError {
  return unauthenticated({ message: "this key's access was revoked: ask an admin for a grant", reason: REVOKED });
}

export function noMajority(cluster: Cluster, replicas: ReplicaTracker): Interruption {
  if (replicas.rejections > cluster.faults) return rejected(replicas);
  const needed = `${cluster.quorums.majority} of ${cluster.members.length} replicas must be reachable`;
  return { message: `no quorum, as ${needed}: ${replicas.describe()}`, reason: 'no-quorum' };
}

export function notConnected(cluster: Cluster, replicas: ReplicaTracker): StrongKvError {
  return withoutEffect(noMajority(cluster, replicas));
}

export function unanswered(replicas: ReplicaTracker, request: InflightRequest): Interruption {
  const problems = replicas.describe((replica) => request.problemOf(replica));
  return { message: `no majority answered in time: ${problems}`, reason: 'timeout' };
}

/** For a write that waited for a read to try its expiry. */
export function timeUnconfirmed(replicas: ReplicaTracker, probe: InflightRequest): Interruption {
  const problems = replicas.describe((replica) => probe.problemOf(replica));
  return { message: `the call was not sent, as no block has confirmed the time: ${problems}`, reason: 'no-quorum' };
}

export const CLOCKS_DISAGREE: Interruption = {
  message: 'the reachable replicas disagree about the time: set their clocks, or start the other replicas',
  reason: 'clocks-disagree',
};

export const STILL_QUEUED: Interruption = {
  message: 'the call timed out behind earlier ones: make fewer calls at once, or raise timeoutMs',
  reason: 'timeout',
};

export const LEASE_IN_DOUBT: Interruption = {
  message: 'the machine seems to have slept, and no majority has said yet whether its leases still last',
  reason: 'timeout',
};

export const UNREADABLE: Interruption = {
  message: 'a majority signed an answer that this client cannot read: upgrade strongkv',
  reason: 'unreadable',
};
