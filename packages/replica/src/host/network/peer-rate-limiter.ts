// What one peer may make us do. Costs are in microseconds of a modest core, but are counted and not timed, so that
// a busy machine never throttles an honest peer.
import { type Cluster, LIMITS } from '@strongkv/wire';

export const COST = { frame: 5, byte: 0.002, signatureCheck: 150 } as const;

/** A peer gets a tenth of a core, in bursts of up to twice what the largest honest message costs. */
const RATE_PER_MS = 100;
const BURST = 2 * (LIMITS.blockRequests * COST.signatureCheck + LIMITS.blockBytes * COST.byte);

/** The most that an honest peer costs in one instance: a block, ten frames, and each member's few signatures. */
function instanceCost(cluster: Cluster): number {
  return LIMITS.blockBytes * COST.byte + 10 * COST.frame + 4 * cluster.members.length * COST.signatureCheck;
}

/**
 * The clock for budgets: time that this process ran or had nothing to do. It leaves out time spent waiting for a core,
 * or on a crowded machine a flooder's tenth would be all that the replica gets.
 */
function availableMs(): number {
  const { user, system } = process.cpuUsage();
  return performance.nodeTiming.idleTime + (user + system) / 1000;
}

/** A token bucket that also fills with progress, so that honest peers stay within it at any speed. */
export class PeerRateLimiter {
  private balance = BURST;
  private seenMs = 0;
  private seenProgress = 0;

  /** How long the peer must wait before it is served again. */
  waitMs({ progress, cluster }: { progress: number; cluster: Cluster }): number {
    // Reading the clock is a system call, so the bucket is filled only once it is empty.
    if (this.balance > 0) return 0;
    const nowMs = availableMs();
    const earned =
      (nowMs - this.seenMs) * RATE_PER_MS + Math.max(0, progress - this.seenProgress) * instanceCost(cluster);
    this.balance = Math.min(BURST, this.balance + earned);
    this.seenMs = nowMs;
    this.seenProgress = progress;
    return Math.max(0, -this.balance / RATE_PER_MS);
  }

  spend(cost: number): void {
    this.balance -= cost;
  }
}
