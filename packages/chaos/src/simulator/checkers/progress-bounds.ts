// How long a call may take while at most t replicas are faulty. The figures follow rule 8 of docs/protocol.md, and
// not the product's own timing, so that a mistake there cannot move them.
import type { Cluster } from '@strongkv/wire';

const MAX_DOUBLINGS = 5;
/** The block under way, two for the handovers and the other key's turn, their retries, and the call's own. */
const HEAVY_BLOCKS_AHEAD = 7;

/** The loss of time for which a sender is replaced, with the spread of the clocks. */
const HELD_BACK_MS = 5000;

export interface BoundInputs {
  /** No timeout can have doubled more often than this. */
  readonly view: number;
  /** Keys whose requests use up a block's work, and the longest that such a block takes to execute. */
  readonly heavyKeys?: number;
  readonly executionMs?: number;
}

/** Up to t faulty senders in a row each take all the time that they can get, and then a good one serves the call. */
export function boundUnderAttackMs(cluster: Cluster, { view, heavyKeys = 0, executionMs = 0 }: BoundInputs): number {
  const { faults: t, deltaMs, members } = cluster;
  const blockMs = (2 * t + 4) * deltaMs;
  // A replica without the body may ask each liar in vain, and then needs a round trip.
  const lagMs = (t + 3) * deltaMs + executionMs;
  const allowanceMs = 3 * members.length * (blockMs + lagMs) * (1 + 2 * heavyKeys);
  let boundMs = 4 * deltaMs + (heavyKeys > 0 ? HEAVY_BLOCKS_AHEAD : 3) * (blockMs + executionMs);
  for (let sender = 0; sender < t; sender++) {
    const timeoutMs = (4 * t + 8) * deltaMs * 2 ** Math.min(MAX_DOUBLINGS, view + sender);
    // The call may just miss one inclusion list, which the sender serves at the last moment.
    boundMs += 4 * deltaMs + 2 * (blockMs + timeoutMs + allowanceMs);
  }
  return boundMs;
}

/** Each faulty sender may hold time back until it is replaced. */
export function boundForLeaseMs(cluster: Cluster, ttlMs: number, inputs: BoundInputs): number {
  return 1.1 * ttlMs + cluster.faults * HELD_BACK_MS + 2 * boundUnderAttackMs(cluster, inputs);
}

/** With every replica good, and one key that floods. */
export function boundUnderFloodMs({ faults: t, deltaMs, earlyStop }: Cluster, executionMs: number): number {
  const blockMs = (earlyStop ? 3 : 2 * t + 3) * deltaMs;
  return 2 * deltaMs + HEAVY_BLOCKS_AHEAD * (blockMs + executionMs);
}
