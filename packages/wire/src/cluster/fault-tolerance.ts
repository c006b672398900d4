// What a cluster of n members with t tolerated faults guarantees, and how much of that is left after known faults.
import { plural } from '../encoding/text.js';

export interface ClusterSize {
  readonly members: number;
  readonly faults: number;
}

export interface Tolerance {
  /** How many more members may crash, lie or be late. Negative if too many have. */
  readonly moreFaults: number;
  /** How many more may lie while the network is slower than Δ. Negative if too many have. */
  readonly moreLiarsUnderAnyDelay: number;
  /** The strongest guarantee that still applies. */
  readonly promise: 'any-delay' | 'bounded-delay' | 'crashes-only' | 'none';
  readonly text: readonly string[];
}

export function liarsUnderAnyDelay({ members, faults }: ClusterSize): number {
  return Math.min(faults, members - 2 * faults - 1);
}

/** `faulty` counts the members that are down or proven liars. `liars` counts only the proven liars. */
export function toleranceOf(size: ClusterSize, deltaMs: number, found: { faulty: number; liars: number }): Tolerance {
  const moreFaults = size.faults - found.faulty;
  const moreLiarsUnderAnyDelay = liarsUnderAnyDelay(size) - found.liars;
  const promise = promiseOf(moreFaults, moreLiarsUnderAnyDelay);
  const promises = {
    'any-delay': `Answers stay right under any delay, even if ${moreLiarsUnderAnyDelay} more should lie.`,
    'bounded-delay': `Answers stay right despite a liar only while messages take at most Δ = ${deltaMs} ms.`,
    'crashes-only': 'Answers stay right under any crash or delay, as long as no further replica lies.',
    none: 'Nothing is promised: too many replicas have lied.',
  };
  return { moreFaults, moreLiarsUnderAnyDelay, promise, text: [describeMargin(moreFaults), promises[promise]] };
}

function promiseOf(moreFaults: number, moreLiars: number): Tolerance['promise'] {
  if (moreLiars > 0) return 'any-delay';
  if (moreFaults > 0 || (moreFaults === 0 && moreLiars < 0)) return 'bounded-delay';
  return moreLiars === 0 ? 'crashes-only' : 'none';
}

function describeMargin(moreFaults: number): string {
  if (moreFaults < 0) return `The cluster has ${plural(-moreFaults, 'fault')} more than it can take.`;
  return `The cluster can take ${moreFaults === 0 ? 'no more faults' : plural(moreFaults, 'more fault')}.`;
}
