// Block time: the one clock that execution sees. It never goes back.
import type { Header } from '@strongkv/wire';
import type { Now, Parent } from '../events.js';

export type BlockTimestamp = Pick<Header, 'timeMs' | 'clockOffsetMs' | 'wallTimeMs'>;

/** The year 9999, so that every block's can be printed. */
export const LATEST_WALL_TIME_MS = Date.UTC(9999, 0, 1);

/** What a replica stamps and checks blocks by. */
export interface BlockClock {
  /** How far a good sender's clock may be behind ours. */
  readonly spreadMs: number;
  /** In block time. It may be behind the parent's. */
  read(parent: BlockTimestamp, now: Now): number;
  /** The monotonic time at which to look again whether it shows `timeMs`. Undefined while it stands still. */
  whenAt(timeMs: number, parent: BlockTimestamp, now: Now): number | undefined;
  /** For our own block, or with `behindMs`, for that of a sender whose clock is so far behind. */
  stamp(parent: BlockTimestamp, now: Now, behindMs?: number): BlockTimestamp;
  /** The part of validity that depends on the checker's clock. */
  checkTime(timestamp: BlockTimestamp, parent: Parent, now: Now, heardAt: Now): TimeRejection | undefined;
}

/** A time that is too far ahead comes within reach at `untilMs`. */
export interface TimeRejection {
  readonly reason: string;
  readonly untilMs?: number | undefined;
}

/** Whether an empty block with this timestamp has a purpose: something is due, or time must move again for it to be. */
export function isDue(parent: Parent, timestamp: BlockTimestamp): boolean {
  return (
    parent.dueAtMs !== undefined &&
    (parent.dueAtMs <= timestamp.timeMs || timestamp.clockOffsetMs > parent.clockOffsetMs)
  );
}
