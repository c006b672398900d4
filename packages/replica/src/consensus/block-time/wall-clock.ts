// Block time at feature version 1. It follows the wall clocks, which must agree within `maxClockSkewMs`.
import { maxBlockAgeMs, type Settings } from '@strongkv/wire';
import type { Now } from '../events.js';
import type { BlockClock, BlockTimestamp, TimeRejection } from './block-clock.js';

/** Wall clocks jump, so a wait for one is cut into pieces. */
const MAX_WAIT_MS = 1000;

export class WallClock implements BlockClock {
  readonly spreadMs: number;
  /**
   * A liar can put a block one skew ahead of the fastest good clock, which is two ahead of the slowest. Were that
   * reason enough to raise the offset, it could ratchet time forward. Only clocks that were put back explain more.
   */
  private readonly explicableLeadMs: number;

  constructor(private readonly settings: Settings) {
    this.spreadMs = settings.maxClockSkewMs;
    this.explicableLeadMs = 2 * settings.maxClockSkewMs;
  }

  read({ clockOffsetMs }: BlockTimestamp, { wallMs }: Now): number {
    return wallMs + clockOffsetMs;
  }

  whenAt(timeMs: number, parent: BlockTimestamp, now: Now): number {
    return now.monotonicMs + Math.min(timeMs - this.read(parent, now), MAX_WAIT_MS);
  }

  stamp(parent: BlockTimestamp, now: Now, behindMs = 0): BlockTimestamp {
    const leadMs = parent.timeMs - (this.read(parent, now) - behindMs);
    // The margin makes sure that every checker, a little later and on its own clock, also sees the need.
    const wasPutBack = leadMs > this.explicableLeadMs + maxBlockAgeMs(this.settings);
    return {
      timeMs: parent.timeMs + Math.max(0, -leadMs),
      clockOffsetMs: parent.clockOffsetMs + (wasPutBack ? leadMs : 0),
    };
  }

  checkTime(timestamp: BlockTimestamp, parent: BlockTimestamp, _now: Now, heardAt: Now): TimeRejection | undefined {
    if (this.isTimely(timestamp, parent, heardAt)) return undefined;
    const offMs = timestamp.timeMs - this.read(parent, heardAt);
    return { reason: `its time is ${offMs} ms from our clock: check the clocks of both replicas` };
  }

  private isTimely(timestamp: BlockTimestamp, parent: BlockTimestamp, heardAt: Now): boolean {
    if (timestamp.clockOffsetMs > parent.clockOffsetMs) {
      const leadMs = parent.timeMs - this.read(parent, heardAt);
      if (timestamp.timeMs !== parent.timeMs || leadMs <= this.explicableLeadMs) return false;
    }
    const clockMs = this.read(timestamp, heardAt);
    return (
      timestamp.timeMs >= clockMs - maxBlockAgeMs(this.settings) &&
      timestamp.timeMs <= Math.max(parent.timeMs, clockMs + this.settings.maxClockSkewMs)
    );
  }
}
