// Active groups: Q members, named in one block's header, whose endorsements certify the next block.
// The section "Active groups" of docs/protocol.md has the rules and the argument.
import type { Cluster } from '../cluster/cluster.js';
import type { Header } from '../generated/messages.js';

/** Indexes into the epoch's members. */
export type ActiveGroup = readonly number[];

/** Where E is Q, any Q endorsements certify already. */
export function usesActiveGroups({ featureVersion, earlyStop, quorums }: Cluster): boolean {
  return featureVersion >= 2 && earlyStop && quorums.early > quorums.full;
}

export function activeGroupSize(cluster: Cluster): number {
  return cluster.quorums.full;
}

/** Whether a header may name these members. They must be in rising order, and so are distinct. */
export function isActiveGroup(cluster: Cluster, named: Uint8Array): boolean {
  const isInOrder = named.every((member, at) => member < cluster.members.length && member > (named[at - 1] ?? -1));
  return usesActiveGroups(cluster) && named.length === activeGroupSize(cluster) && isInOrder;
}

/** The group of the height after `parent`. An epoch's first height has none. */
export function activeGroupAfter(cluster: Cluster, parent: Header | undefined): ActiveGroup | undefined {
  const named = parent?.epoch === cluster.epoch ? parent.nextActiveGroup : undefined;
  return named && isActiveGroup(cluster, named) ? [...named] : undefined;
}

/** How many endorsements certify whoever signed them. Beside a group, they must share more than t members with it. */
export function earlyQuorumOf({ quorums, faults }: Cluster, group: ActiveGroup | undefined): number {
  return group ? Math.max(quorums.early, 2 * faults + 1) : quorums.early;
}

/** Whether the endorsements of these distinct members are a decision certificate. */
export function isEarlyStop(cluster: Cluster, group: ActiveGroup | undefined, signers: readonly number[]): boolean {
  const hasGroup = group?.every((member) => signers.includes(member)) ?? false;
  return cluster.earlyStop && (hasGroup || signers.length >= earlyQuorumOf(cluster, group));
}
