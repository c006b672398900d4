// Block time: the one clock that execution sees. It never goes back.
import type { Header } from '@strongkv/wire';
import type { Now, Parent } from '../events.js';

export type Stamp = Pick<Header, 'timeMs' | 'clockOffsetMs' | 'wallTimeMs'>;

/** The year 9999, so that every block's can be printed. */
export const LATEST_WALL_TIME_MS = Date.UTC(9999, 0, 1);

/** What a replica stamps and checks blocks by. */
export interface BlockClock {
  /** How far a good sender's clock may be behind ours. */
  readonly spreadMs: number;
  /** In block time. It may be behind the parent's. */
  read(parent: Stamp, now: Now): number;
  /** The monotonic time at which to look again whether it shows `timeMs`. Undefined while it stands still. */
  whenAt(timeMs: number, parent: Stamp, now: Now): number | undefined;
  /** For our own block, or with `behindMs`, for that of a sender whose clock is so far behind. */
  stamp(parent: Stamp, now: Now, behindMs?: number): Stamp;
  /** The part of validity that depends on the checker's clock. */
  objectionTo(stamp: Stamp, parent: Parent, now: Now, heardAt: Now): Objection | undefined;
}

/** A time that is too far ahead comes within reach at `untilMs`. */
export interface Objection {
  readonly flaw: string;
  readonly untilMs?: number | undefined;
}

/** Whether an empty block with this stamp has a purpose: something is due, or time must move again for it to be. */
export function isDue(parent: Parent, stamp: Stamp): boolean {
  return parent.dueAtMs !== undefined && (parent.dueAtMs <= stamp.timeMs || stamp.clockOffsetMs > parent.clockOffsetMs);
}
