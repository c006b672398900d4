// The cluster's block time, as far as replicas that may lie can tell it. The client's own wall clock plays no part.
import { type Cluster, LIMITS, maxBlockAgeMs } from '#wire';

/** For the journey of a reading, and of the request that relies on it. */
const DELAY_ALLOWANCE_MS = 2000;

export class BlockClock {
  /** Each replica's block time, less our monotonic time. */
  private readonly offsets = new Map<number, number>();
  /** How far the readings of honest replicas may lie apart, and so how wrong the estimate may be. */
  private readonly toleranceMs: number;

  constructor(private readonly cluster: Cluster) {
    this.toleranceMs = 2 * maxBlockAgeMs(cluster) + DELAY_ALLOWANCE_MS;
  }

  observe(replica: number, blockTimeMs: number, nowMs: number): void {
    this.offsets.set(replica, blockTimeMs - nowMs);
  }

  forget(replica: number): void {
    this.offsets.delete(replica);
  }

  /** Undefined while liars could still choose it. */
  estimate(nowMs: number): number | undefined {
    const offsets = this.credible([...this.offsets.values()].sort((a, b) => a - b));
    const median = offsets[offsets.length >> 1];
    return median === undefined ? undefined : Math.round(nowMs + median);
  }

  /** How long a request should live, to outlast a call's patience and yet not be refused as too early. */
  lifetimeMs(patienceMs: number): number {
    return Math.ceil(Math.min(patienceMs + this.toleranceMs, LIMITS.expiryDistanceMs - this.toleranceMs));
  }

  /** The median of 2t+1 lies between honest readings. Of fewer, it takes t+1 that agree, since one of them is honest. */
  private credible(sorted: readonly number[]): readonly number[] {
    const { faults } = this.cluster;
    if (sorted.length > 2 * faults) return sorted;
    const first = sorted.findIndex((low, index) => (sorted[index + faults] ?? Infinity) - low <= this.toleranceMs);
    return first < 0 ? [] : sorted.slice(first, first + faults + 1);
  }
}
