// Block time: the one clock that execution sees. It follows the wall clocks and never goes back.
import { type Header, maxBlockAgeMs, type Settings } from '#wire';
import type { Parent } from './contract.js';

export type Stamp = Pick<Header, 'timeMs' | 'clockOffsetMs'>;

/** What a block made now would show. */
export function blockTimeAt(parent: Stamp, wallMs: number): number {
  return Math.max(parent.timeMs, wallMs + parent.clockOffsetMs);
}

const leadOf = (parent: Stamp, wallMs: number): number => parent.timeMs - (wallMs + parent.clockOffsetMs);

/**
 * A liar can put a block one skew ahead of the fastest good clock, which is two ahead of the slowest. Were that
 * reason enough to raise the offset, it could ratchet time forward. Only clocks that were put back explain more.
 */
const explicableLeadMs = (settings: Settings): number => 2 * settings.maxClockSkewMs;

export function stampAt(parent: Stamp, wallMs: number, settings: Settings): Stamp {
  // The margin makes sure that every checker, a little later and on its own clock, also sees the need.
  const wasPutBack = leadOf(parent, wallMs) > explicableLeadMs(settings) + maxBlockAgeMs(settings);
  return {
    timeMs: blockTimeAt(parent, wallMs),
    clockOffsetMs: wasPutBack ? parent.timeMs - wallMs : parent.clockOffsetMs,
  };
}

/** The part of validity that depends on the checker's clock. */
export function isTimely(stamp: Stamp, parent: Stamp, wallMs: number, settings: Settings): boolean {
  if (stamp.clockOffsetMs > parent.clockOffsetMs) {
    if (stamp.timeMs !== parent.timeMs || leadOf(parent, wallMs) <= explicableLeadMs(settings)) return false;
  }
  const clockMs = wallMs + stamp.clockOffsetMs;
  return (
    stamp.timeMs >= clockMs - maxBlockAgeMs(settings) &&
    stamp.timeMs <= Math.max(parent.timeMs, clockMs + settings.maxClockSkewMs)
  );
}

/** Whether an empty block with this stamp has a purpose: something is due, or time must move again for it to be. */
export function isDue(parent: Parent, stamp: Stamp): boolean {
  return parent.dueAtMs !== undefined && (parent.dueAtMs <= stamp.timeMs || stamp.clockOffsetMs > parent.clockOffsetMs);
}
