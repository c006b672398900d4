// Whether a replica can serve now.
import { activeSeats, type Cluster } from '#wire';
import { timingOf } from '../../consensus/timing.js';

export const REBUILDING = 'it is rebuilding its state';
/** Under load, execution trails the log by a few blocks. */
const MAX_LAG_HEIGHTS = 16;
/** Work may wait through two changes of sender, and this long at any Δ. */
const PATIENCE = { timeouts: 3, leastMs: 5000 } as const;

export interface Condition {
  readonly cluster: Cluster;
  readonly self: number;
  readonly connectedSeats: readonly number[];
  readonly hasState: boolean;
  readonly height: number;
  readonly committedHeight: number;
  readonly waitingRequests: number;
}

export class Readiness {
  private firstHeight: number | undefined;
  private waiting: { readonly atHeight: number; readonly sinceMs: number } | undefined;

  /** Why the replica cannot serve, if it cannot. To be asked at the start, and about once a second. */
  obstacle(condition: Condition, nowMs: number): string | undefined {
    const { cluster, self, connectedSeats, hasState, height, committedHeight } = condition;
    const stuckMs = this.stuckMs(condition, nowMs);
    this.firstHeight ??= height;
    if (!activeSeats(cluster).includes(self)) return 'retired: it only serves its successors';
    const missing = cluster.memberSeats.filter((seat) => seat !== self && !connectedSeats.includes(seat));
    if (missing.length > cluster.faults) {
      return `no quorum: cannot reach ${missing.map((seat) => cluster.seats[seat]?.id).join(', ')}`;
    }
    if (!hasState) return REBUILDING;
    // One that has executed nothing since its start may need a whole snapshot, however small the gap.
    const mostLag = height === this.firstHeight ? 1 : MAX_LAG_HEIGHTS;
    if (committedHeight - height > mostLag) return `catching up: ${height} of ${committedHeight}`;
    const patienceMs = Math.max(PATIENCE.leastMs, PATIENCE.timeouts * timingOf(cluster).timeoutMs);
    if (stuckMs > patienceMs) return `stuck: work has waited ${Math.floor(stuckMs / 1000)} s at height ${height}`;
    return undefined;
  }

  /** Links say nothing of a disk that hangs, or of peers that answer pings and no more. */
  private stuckMs({ height, committedHeight, waitingRequests }: Condition, nowMs: number): number {
    if (waitingRequests === 0 && committedHeight <= height) this.waiting = undefined;
    else if (this.waiting?.atHeight !== height) this.waiting = { atHeight: height, sinceMs: nowMs };
    return nowMs - (this.waiting?.sinceMs ?? nowMs);
  }
}
