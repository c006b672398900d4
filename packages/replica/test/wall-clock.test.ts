import { DEFAULT_SETTINGS as settings } from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { isDue } from '../src/consensus/block-time/block-clock.js';
import { WallClock } from '../src/consensus/block-time/wall-clock.js';

const WALL = 10 ** 12;
const SKEW = settings.maxClockSkewMs;
const DAY = 86_400_000;

const clock = new WallClock(settings);
const stampAt = (parent, wallMs) => clock.stamp(parent, { wallMs });
const isTimely = (stamp, parent, wallMs) => clock.checkTime(stamp, parent, undefined, { wallMs }) === undefined;

describe('block time at feature version 1', () => {
  it("accepts an honest sender's stamp, whatever the parent, on any clock within the skew", () => {
    const lead = fc.oneof(fc.integer({ min: -5 * SKEW, max: 5 * SKEW }), fc.integer({ min: -DAY, max: DAY }));
    const checkerAhead = fc.integer({ min: -SKEW, max: SKEW + settings.deltaMs });
    fc.assert(
      fc.property(lead, fc.nat(DAY), checkerAhead, (leadMs, clockOffsetMs, aheadMs) => {
        const parent = { timeMs: WALL + clockOffsetMs + leadMs, clockOffsetMs };
        const stamp = stampAt(parent, WALL);
        expect(stamp.timeMs).toBeGreaterThanOrEqual(parent.timeMs);
        expect(isTimely(stamp, parent, WALL + aheadMs)).toBe(true);
      }),
      { seed: 1, numRuns: 2000 },
    );
  });

  it('moves on after the clocks were put back', () => {
    const parent = { timeMs: WALL + DAY, clockOffsetMs: 0, dueAtMs: WALL + DAY + 3000 };
    const stamp = stampAt(parent, WALL);
    expect(isDue(parent, stamp)).toBe(true);
    expect(stampAt(stamp, WALL + 3000)).toEqual({ timeMs: parent.dueAtMs, clockOffsetMs: DAY });
  });

  it('cannot be ratcheted forward between the fastest and the slowest good clock', () => {
    const pushed = { timeMs: WALL + 2 * SKEW, clockOffsetMs: 0 };
    expect(isTimely(pushed, { timeMs: 0, clockOffsetMs: 0 }, WALL + SKEW)).toBe(true);
    expect(isTimely({ ...pushed, clockOffsetMs: 2 * SKEW }, pushed, WALL)).toBe(false);
  });

  it('lets the offset rise only as far as it must', () => {
    const parent = { timeMs: WALL + DAY, clockOffsetMs: 0 };
    expect(isTimely({ timeMs: WALL + DAY, clockOffsetMs: 2 * DAY }, parent, WALL)).toBe(false);
    expect(isTimely({ timeMs: WALL + 2 * DAY, clockOffsetMs: 2 * DAY }, parent, WALL)).toBe(false);
  });
});
