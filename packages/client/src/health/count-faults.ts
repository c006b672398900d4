// How many faults a cluster has, given what was found.
import { toleranceOf } from '@strongkv/wire';
import type { Dispute, Fault, ReplicaStatus, Status, Tolerance } from '../types/index.js';

type Pair = readonly [string, string];
type Assessed = { readonly id: string; readonly fault: Fault | null };

export const PROVEN_LIAR: Fault = { cause: 'liar', detail: 'it has signed what no honest replica would' };

/** A member that is late, or has lied, may well go on voting. */
export const stopsVotes = ({ cause }: Fault): boolean => cause !== 'late' && cause !== 'liar';

/**
 * The faulty members, and the fewest others that would explain the disputes among the rest. Each dispute has a
 * faulty end, so whatever liars claim, this is never more than the faults that there are.
 */
export function countFaults(
  members: readonly Assessed[],
  disputes: readonly Dispute[],
  counts: (fault: Fault) => boolean = () => true,
): number {
  const rest = members.filter(({ fault }) => fault === null || !counts(fault)).map(({ id }) => id);
  const open = disputes.filter((dispute) => counts(dispute) && dispute.between.every((id) => rest.includes(id)));
  return members.length - rest.length + smallestCover(open.map(({ between }) => between));
}

export function canCommit(members: readonly Assessed[], disputes: readonly Dispute[], faults: number): boolean {
  return countFaults(members, disputes, stopsVotes) <= faults;
}

export function toleranceGiven(
  { replicas, disputes, faults, deltaMs }: Pick<Status, 'replicas' | 'disputes' | 'faults' | 'deltaMs'>,
  liars: readonly string[],
): Tolerance {
  const found = {
    faulty: countFaults(replicas, disputes),
    liars: replicas.filter(({ id }) => liars.includes(id)).length,
  };
  return toleranceOf({ members: replicas.length, faults }, deltaMs, found);
}

/** For a caller that has checked evidence itself. Those whom t+1 members accuse count already. */
export function withLiars(status: Status, proven: readonly string[]): Status {
  const accusers = (id: string): number =>
    status.replicas.filter((each) => each.up && each.accused.includes(id)).length;
  const liars = status.replicas.map(({ id }) => id).filter((id) => proven.includes(id) || accusers(id) > status.faults);
  const replicas = status.replicas.map((replica): ReplicaStatus => {
    const hasWorse = replica.fault !== null && stopsVotes(replica.fault);
    return liars.includes(replica.id) && !hasWorse ? { ...replica, fault: PROVEN_LIAR } : replica;
  });
  return { ...status, replicas, tolerance: toleranceGiven({ ...status, replicas }, liars) };
}

/** The size of a minimum vertex cover. Either the busiest vertex is in it, or all its neighbours are. */
function smallestCover(pairs: readonly Pair[]): number {
  const neighbours = new Map<string, Set<string>>();
  for (const [a, b] of pairs) {
    neighbours.set(a, (neighbours.get(a) ?? new Set<string>()).add(b));
    neighbours.set(b, (neighbours.get(b) ?? new Set<string>()).add(a));
  }
  const byDegree = [...neighbours].sort(([, a], [, b]) => b.size - a.size);
  const [busiest, loneliest] = [byDegree[0], byDegree.at(-1)];
  if (busiest === undefined || loneliest === undefined) return 0;
  const taking = (ids: ReadonlySet<string>): number =>
    ids.size + smallestCover(pairs.filter(([a, b]) => !ids.has(a) && !ids.has(b)));
  // A vertex with one neighbour is never a better choice than that neighbour.
  if (loneliest[1].size === 1) return taking(loneliest[1]);
  return Math.min(taking(new Set([busiest[0]])), taking(busiest[1]));
}
