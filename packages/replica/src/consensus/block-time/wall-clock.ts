// Block time at feature version 1. It follows the wall clocks, which must agree within `maxClockSkewMs`.
import { maxBlockAgeMs, type Settings } from '@strongkv/wire';
import type { Now } from '../events.js';
import type { BlockClock, Objection, Stamp } from './block-clock.js';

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

  read({ clockOffsetMs }: Stamp, { wallMs }: Now): number {
    return wallMs + clockOffsetMs;
  }

  whenAt(timeMs: number, parent: Stamp, now: Now): number {
    return now.monotonicMs + Math.min(timeMs - this.read(parent, now), MAX_WAIT_MS);
  }

  stamp(parent: Stamp, now: Now, behindMs = 0): Stamp {
    const leadMs = parent.timeMs - (this.read(parent, now) - behindMs);
    // The margin makes sure that every checker, a little later and on its own clock, also sees the need.
    const wasPutBack = leadMs > this.explicableLeadMs + maxBlockAgeMs(this.settings);
    return {
      timeMs: parent.timeMs + Math.max(0, -leadMs),
      clockOffsetMs: parent.clockOffsetMs + (wasPutBack ? leadMs : 0),
    };
  }

  objectionTo(stamp: Stamp, parent: Stamp, _now: Now, heardAt: Now): Objection | undefined {
    if (this.isTimely(stamp, parent, heardAt)) return undefined;
    const offMs = stamp.timeMs - this.read(parent, heardAt);
    return { flaw: `its time is ${offMs} ms from our clock: check the clocks of both replicas` };
  }

  private isTimely(stamp: Stamp, parent: Stamp, heardAt: Now): boolean {
    if (stamp.clockOffsetMs > parent.clockOffsetMs) {
      const leadMs = parent.timeMs - this.read(parent, heardAt);
      if (stamp.timeMs !== parent.timeMs || leadMs <= this.explicableLeadMs) return false;
    }
    const clockMs = this.read(stamp, heardAt);
    return (
      stamp.timeMs >= clockMs - maxBlockAgeMs(this.settings) &&
      stamp.timeMs <= Math.max(parent.timeMs, clockMs + this.settings.maxClockSkewMs)
    );
  }
}
