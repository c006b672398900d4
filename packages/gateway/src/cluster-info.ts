// What tools ask of the cluster itself: its members, its status and its alarms.
import { status as codes } from '@grpc/grpc-js';
import type { ReplicaUp } from '@strongkv/client';
import type { Member } from '@strongkv/wire';
import { type ClusterBackend, shortId, type Timeouts } from './cluster-backend.js';
import { etcdError, gatewayError } from './errors.js';
import type { UnaryHandler } from './grpc/unary-call.js';
import type { Response } from './messages.js';

/** Clients choose features by it. It is the release whose answers the gateway's are tested against. */
const ETCD_VERSION = '3.4.23';

interface EtcdMember {
  readonly ID: bigint;
  readonly name: string;
  readonly peerURLs: readonly string[];
  readonly clientURLs: readonly string[];
  readonly isLearner: boolean;
}

interface StatusResponse extends Response {
  readonly version: string;
  readonly dbSize: number;
  readonly dbSizeInUse: number;
  readonly leader: bigint;
  readonly raftIndex: number;
  readonly raftAppliedIndex: number;
  readonly raftTerm: number;
  readonly errors: readonly string[];
}

/** Clients that follow the member list dial its client URLs, so each of them is the gateway's own. */
export function memberList(backend: ClusterBackend, clientUrl: string): Response & { members: EtcdMember[] } {
  const { members, observers } = backend.kv.cluster;
  const describe = (member: Member): EtcdMember => ({
    ID: shortId(member.publicKey),
    name: member.id,
    peerURLs: [`strongkv://${member.address}`],
    clientURLs: [clientUrl],
    isLearner: observers.includes(member),
  });
  return { header: backend.header(0), members: [...members, ...observers].map(describe) };
}

export async function status(backend: ClusterBackend, _: object, { timeoutMs }: Timeouts): Promise<StatusResponse> {
  // A silent replica must not use up the client's whole deadline.
  const { replicas, sender, canCommit, faults } = await backend.kv.status({ timeoutMs: timeoutMs / 2 });
  const up = replicas.filter((replica) => replica.up);
  // The (t+1)-th highest claim is no higher than an honest replica's.
  const confirmed = (claim: (replica: ReplicaUp) => number): number => up.map(claim).sort((a, b) => b - a)[faults] ?? 0;
  const leader = canCommit ? backend.kv.cluster.members.find(({ id }) => id === sender) : undefined;
  const usedBytes = confirmed((replica) => replica.usedBytes);
  backend.noteRevision(confirmed((replica) => replica.revision));
  return {
    header: backend.header(backend.latestRevision),
    version: ETCD_VERSION,
    dbSize: usedBytes,
    dbSizeInUse: usedBytes,
    leader: leader ? shortId(leader.publicKey) : 0n,
    raftIndex: confirmed((replica) => replica.committedHeight),
    raftAppliedIndex: confirmed((replica) => replica.height),
    raftTerm: backend.term,
    errors: leader ? [] : [etcdError('no-quorum').message],
  };
}

/** Health checks list the alarms. A full store refuses writes without one, and recovers by itself. */
export const alarm: UnaryHandler<{ action: unknown }, Response> = async (backend, { action }, call) => {
  if (action !== 'GET')
    throw gatewayError(codes.UNIMPLEMENTED, 'there are no alarms to set or clear: see "strongkv status"');
  return { header: backend.header(await backend.revision(call)) };
};
