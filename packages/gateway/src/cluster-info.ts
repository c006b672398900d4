// What tools ask of the cluster itself: its members, its status and its alarms.

import type { ReplicaUp } from '@strongkv/client';
import type { Member } from '@strongkv/wire';
import type { AdvertisedUrls } from './advertised-urls.js';
import type { UnaryHandler } from './calls/handlers.js';
import { type ClusterBackend, shortId, type Timeouts } from './cluster-backend.js';
import { etcdError, gatewayError } from './errors.js';
import type { Response } from './messages.js';
import { Status } from './status.js';

/** Clients choose features by it. It is the release whose answers the gateway's are tested against. */
export const ETCD_VERSIONS = { etcdserver: '3.7.4', etcdcluster: '3.7.0', storage: '3.7.0' } as const;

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
  readonly storageVersion: string;
  readonly dbSizeQuota: number;
  readonly downgradeInfo: object;
}

/** Clients that follow the member list dial its client URLs, so those are the gateways'. */
export function memberList(backend: ClusterBackend, urls: AdvertisedUrls): Response & { members: EtcdMember[] } {
  const { members, observers } = backend.kv.cluster;
  const describe = (member: Member, index: number): EtcdMember => ({
    ID: shortId(member.publicKey),
    name: member.id,
    peerURLs: [`strongkv://${member.address}`],
    clientURLs: urls.ofReplica(index, members.length),
    isLearner: observers.includes(member),
  });
  return { header: backend.header(0), members: [...members, ...observers].map(describe) };
}

export async function status(
  backend: ClusterBackend,
  urls: AdvertisedUrls,
  { timeoutMs }: Timeouts,
): Promise<StatusResponse> {
  // A silent replica must not use up the client's whole deadline.
  const { replicas, sender, canCommit, faults } = await backend.kv.status({ timeoutMs: timeoutMs / 2 });
  const up = replicas.filter((replica) => replica.up);
  // The (t+1)-th highest claim is no higher than an honest replica's.
  const confirmed = (claim: (replica: ReplicaUp) => number): number => up.map(claim).sort((a, b) => b - a)[faults] ?? 0;
  const { members, quotaBytes } = backend.kv.cluster;
  const leader = canCommit ? members.find(({ id }) => id === sender) : undefined;
  const represented = members.filter((_, index) => urls.standsFor(index, members.length));
  const self = represented.find((member) => member === leader) ?? represented[0];
  const usedBytes = confirmed((replica) => replica.usedBytes);
  backend.noteRevision(confirmed((replica) => replica.revision));
  return {
    header: { ...backend.header(backend.latestRevision), memberId: self && shortId(self.publicKey) },
    version: ETCD_VERSIONS.etcdserver,
    dbSize: usedBytes,
    dbSizeInUse: usedBytes,
    leader: leader ? shortId(leader.publicKey) : 0n,
    raftIndex: confirmed((replica) => replica.committedHeight),
    raftAppliedIndex: confirmed((replica) => replica.height),
    raftTerm: backend.term,
    errors: leader ? [] : [etcdError('no-quorum').message],
    storageVersion: ETCD_VERSIONS.storage,
    dbSizeQuota: quotaBytes,
    downgradeInfo: {},
  };
}

/** Health checks list the alarms. A full store refuses writes without one, and recovers by itself. */
export const alarm: UnaryHandler<{ action: unknown }, Response> = async ({ backend }, { action }, call) => {
  if (action !== 'GET')
    throw gatewayError(Status.Unimplemented, 'there are no alarms to set or clear: see "strongkv status"');
  return { header: backend.header(await backend.revision(call)) };
};
