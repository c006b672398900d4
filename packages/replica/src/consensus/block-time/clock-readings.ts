// What the other members' clocks showed when we last asked. Clocks are compared by their offsets from our own
// monotonic time, so that a reading does not age.
import type { Cluster } from '@strongkv/wire';

export interface ClockReading {
  /** The member's clock was read after our query left and before its answer came, so it lies between these. */
  lowestOffsetMs: number;
  highestOffsetMs: number;
  readonly roundTripMs: number;
  readonly heardAtMs: number;
}

export const UNKNOWN_CLOCK = { lowestOffsetMs: -Infinity, highestOffsetMs: Infinity } as const;

export class ClockReadings {
  private readonly byMember = new Map<number, ClockReading>();

  constructor(private readonly cluster: Cluster) {}

  set(member: number, reading: ClockReading): void {
    this.byMember.set(member, reading);
  }

  /** Nothing above this may move our clock forward. */
  cap(offsetMs: number): void {
    for (const reading of this.byMember.values()) reading.lowestOffsetMs = Math.min(reading.lowestOffsetMs, offsetMs);
  }

  /** Keeps only when they answered, and how fast. */
  forgetClocks(): void {
    for (const reading of this.byMember.values()) Object.assign(reading, UNKNOWN_CLOCK);
  }

  /**
   * The Q-th highest of `own` and of what the members that were heard since `sinceMs` give. Q > t, so an honest
   * member's is as high. And while Q good members answer, it is no lower than the lowest of theirs.
   */
  ofQuorum(own: number, sinceMs: number, measure: (reading: ClockReading) => number): number | undefined {
    const fresh = [...this.byMember.values()].filter(({ heardAtMs }) => heardAtMs >= sinceMs);
    return [own, ...fresh.map(measure)].sort((a, b) => b - a)[this.cluster.quorums.full - 1];
  }
}
