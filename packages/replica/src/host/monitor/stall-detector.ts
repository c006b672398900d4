// Whether a replica's disk and log move when they should. Links say nothing of either.
import { type Cluster, type HealthReport, MAX_LAG_HEIGHTS } from '@strongkv/wire';
import { timingOf } from '../../consensus/timing.js';

/** Work may wait through two changes of sender, and this long at any Δ. */
const STALL_LIMIT = { timeouts: 3, leastMs: 5000 } as const;
const LEAST_HANG_MS = 2000;

/** Past this, a write or a ping is not slow but stopped. */
export const hangMsOf = ({ deltaMs }: Cluster): number => Math.max(LEAST_HANG_MS, 4 * deltaMs);

export interface Position {
  readonly cluster: Cluster;
  readonly height: number;
  readonly committedHeight: number;
  readonly waitingRequests: number;
  readonly waitsForDisk: boolean;
}

export type Progress = Pick<HealthReport, 'isCatchingUp' | 'diskHangMs' | 'stuckMs'>;

export class StallDetector {
  private firstHeight: number | undefined;
  private waiting: { readonly atHeight: number; readonly sinceMs: number } | undefined;
  private diskSinceMs: number | undefined;

  onSync(): void {
    this.diskSinceMs = undefined;
  }

  /** To be asked at the start, and about once a second. */
  at({ cluster, height, committedHeight, waitingRequests, waitsForDisk }: Position, nowMs: number): Progress {
    this.firstHeight ??= height;
    this.diskSinceMs = waitsForDisk ? (this.diskSinceMs ?? nowMs) : undefined;
    if (waitingRequests === 0 && committedHeight <= height) this.waiting = undefined;
    else if (this.waiting?.atHeight !== height) this.waiting = { atHeight: height, sinceMs: nowMs };

    const waitPast = (limitMs: number, sinceMs = nowMs): number =>
      nowMs - sinceMs > limitMs ? Math.round(nowMs - sinceMs) : 0;
    const stallLimitMs = Math.max(STALL_LIMIT.leastMs, STALL_LIMIT.timeouts * timingOf(cluster).timeoutMs);
    // One that has executed nothing since its start may need a whole snapshot, however small the gap.
    const mostLag = height === this.firstHeight ? 1 : MAX_LAG_HEIGHTS;
    return {
      isCatchingUp: committedHeight - height > mostLag,
      diskHangMs: waitPast(hangMsOf(cluster), this.diskSinceMs),
      stuckMs: waitPast(stallLimitMs, this.waiting?.sinceMs),
    };
  }
}
