// Choosing t for a number of members.
import { type ClusterSize, liarsUnderAnyDelay, plural } from '@strongkv/wire';

export function mostFaults(members: number): number {
  return Math.max(0, Math.floor((members - 1) / 2));
}

/** t falls only if it must. It rises only from its maximum, and if as many liars are then tolerated under any delay. */
export function chooseFaults(before: ClusterSize, members: number): number {
  const most = mostFaults(members);
  const wasAtMost = before.faults === mostFaults(before.members);
  const isFree = liarsUnderAnyDelay({ members, faults: most }) >= liarsUnderAnyDelay(before);
  return wasAtMost && isFree ? most : Math.min(before.faults, most);
}

export function describeSize(size: ClusterSize): string {
  const liars = plural(liarsUnderAnyDelay(size), 'liar');
  const { members, faults } = size;
  return `${plural(members, 'member')}, t = ${faults}: ${faults} may crash or lie, and it bears ${liars} under any delay`;
}
