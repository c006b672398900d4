import type { Settings } from '@strongkv/wire';

/** Every wait of the protocol. */
export interface Timing {
  /** Rule 2. Good replicas start within Δ of each other, and a relay takes another Δ. */
  readonly phaseMs: number;
  /** Rule 9. A view certificate's way to a good replica, and its lock's way back. */
  readonly quietMs: number;
  /** Rule 9. Until the locks that others took while quiet have reached the new sender. */
  readonly senderWaitMs: number;
  /** Rule 8. One block through all of its phases. */
  readonly handoverMs: number;
  /** Rule 8. The block under way, and the one that takes the handed-over requests. */
  readonly timeoutMs: number;
  /** Rule 8. The most by which a replica's own slowness puts off a deadline. Δ does not cover execution. */
  readonly maxLagMs: number;
  /** Rule 8. For this long after it has expired, a sender must take a request from a handover. */
  readonly overdueMs: number;
}

export const MAX_DOUBLINGS = 5;
/** A dozen of the heaviest blocks, on a slow machine. */
const EXECUTION_ALLOWANCE_MS = 10_000;

export function timingOf({ deltaMs, faults }: Settings): Timing {
  const timeoutMs = (4 * faults + 8) * deltaMs;
  return {
    phaseMs: 2 * deltaMs,
    quietMs: 2 * deltaMs,
    senderWaitMs: 4 * deltaMs,
    handoverMs: (2 * faults + 4) * deltaMs,
    timeoutMs,
    maxLagMs: timeoutMs + EXECUTION_ALLOWANCE_MS,
    overdueMs: 2 * 2 ** MAX_DOUBLINGS * timeoutMs,
  };
}
