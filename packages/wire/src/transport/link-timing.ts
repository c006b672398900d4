// How long the two ends of a link wait for each other.
import type { Settings } from '../generated/messages.js';

const HANDSHAKE = { leastMs: 240_000, deltas: 100 } as const;

/** For a whole handshake, of up to four round trips. It cannot grow by itself, since strangers would make it grow. */
export function handshakeLimitMs({ deltaMs }: Pick<Settings, 'deltaMs'>): number {
  return HANDSHAKE.leastMs + HANDSHAKE.deltas * deltaMs;
}

/**
 * How long a link may be silent. It outlasts its link, so that the next one is given longer. It counts the periods of
 * a timer and not seconds, so that a pause of our own is not held against the other end.
 */
export class SilenceLimit {
  private allowedPeriods: number;
  private silentPeriods = 0;
  private livelyPeriods = 0;

  constructor(
    private readonly periodMs: number,
    private readonly leastPeriods: number,
  ) {
    this.allowedPeriods = leastPeriods;
  }

  onNewLink(roundTripMs: number): void {
    this.allowedPeriods = Math.max(this.allowedPeriods, Math.ceil((2 * roundTripMs) / this.periodMs));
    this.silentPeriods = 0;
    this.livelyPeriods = 0;
  }

  onHeard(): void {
    this.silentPeriods = 0;
  }

  /** Gives true if the link must be given up. */
  endPeriod(): boolean {
    this.livelyPeriods = this.silentPeriods === 0 ? this.livelyPeriods + 1 : 0;
    if (this.livelyPeriods === this.leastPeriods) {
      this.allowedPeriods = Math.max(this.leastPeriods, Math.ceil(this.allowedPeriods / 2));
      this.livelyPeriods = 0;
    }
    if (++this.silentPeriods <= this.allowedPeriods) return false;
    this.allowedPeriods *= 2;
    return true;
  }
}
