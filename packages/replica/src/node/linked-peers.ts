import { activeReplicaNumbers, type Cluster } from '@strongkv/wire';

/**
 * The replica numbers that a replica listens to and fetches from: the members and observers, and until it has executed the
 * last epoch, that epoch's members too, who may be alone in having its blocks. A retired replica only serves.
 */
export function linkedPeersOf(cluster: Cluster, self: number, executedEpoch: number): number[] {
  const active = activeReplicaNumbers(cluster);
  if (self < cluster.allReplicas.length && !active.includes(self)) return [];
  const predecessors = executedEpoch < cluster.epoch ? (cluster.origin?.previous.memberNumbers ?? []) : [];
  return [...new Set([...active, ...predecessors])].filter((replicaNumber) => replicaNumber !== self);
}
