import { activeSeats, type Cluster } from '@strongkv/wire';

/**
 * The seats that a replica listens to and fetches from: the members and observers, and until it has executed the
 * last epoch, that epoch's members too, who may be alone in having its blocks. A retired replica only serves.
 */
export function circleOf(cluster: Cluster, self: number, executedEpoch: number): number[] {
  const active = activeSeats(cluster);
  if (self < cluster.seats.length && !active.includes(self)) return [];
  const predecessors = executedEpoch < cluster.epoch ? (cluster.origin?.previous.memberSeats ?? []) : [];
  return [...new Set([...active, ...predecessors])].filter((seat) => seat !== self);
}
