// Block time from feature version 2 on. Each member counts it on its monotonic clock, and follows the committed blocks
// and its peers. Setting it back only lengthens leases, so it moves forward only as far as an honest clock has come.
// The section "Block time" of docs/protocol.md has the rules and the argument.
import type { ClockReport, Cluster } from '@strongkv/wire';
import type { Now } from '../events.js';
import { type BlockClock, type BlockTimestamp, LATEST_WALL_TIME_MS, type TimeRejection } from './block-clock.js';
import { ClockReadings, UNKNOWN_CLOCK } from './clock-readings.js';

/** A thousandth slow, so that a lease is not short even by a client's clock that runs slower than ours. */
const RATE = 0.999;
/** The most that a block may be ahead of its checker. A higher `maxClockSkewMs` would only serve liars. */
const MAX_LEAD_MS = 500;
const QUERY_INTERVAL_MS = 1000;
/** Without a quorum's answers for this long and a round trip, there is an outage. */
const SILENCE_MS = 2500;
/** What an outage gives back beyond itself, for clients to connect again and renew. */
const RECONNECT_MS = 10_000;
/** A sender may lose this much time, and a share of all that passes, before it counts as holding time back. */
const TOLERATED_LOSS = { ms: 2000, share: 0.05 };

/** The last committed block. Before the first: height 0, and the time of the first state. */
export interface LastCommit {
  readonly height: number;
  readonly timeMs: number;
}

export class ClusterClock implements BlockClock {
  readonly spreadMs: number;
  /** How long a quorum takes to answer. Liars cannot raise it while Q good members do. */
  roundTripMs = 0;
  nextQueryAtMs: number;
  private readonly leadMs: number;
  private readonly silenceMs: number;
  private readonly readings: ClockReadings;
  private last: LastCommit;
  /** While it runs, the clock shows RATE times our monotonic time, plus this. */
  private offsetMs = 0;
  private runsUntilMs = -Infinity;
  /** What it shows during an outage. It starts in one. */
  private stoppedAtMs: number | undefined;
  /** It may not pass this without the word of members that have seen the last block too. */
  private ceilingOffsetMs = -Infinity;
  /** Earlier queries may have been answered from before the peers went back too. */
  private rewoundAtMs = -Infinity;
  /** How much time has lately been lost, net, and when that was worked out. */
  private loss = { ms: 0, atMs: 0 };

  constructor(
    private readonly cluster: Cluster,
    last: LastCommit,
    now: Now,
  ) {
    this.leadMs = Math.min(cluster.maxClockSkewMs, MAX_LEAD_MS);
    this.spreadMs = 2 * this.leadMs + cluster.deltaMs;
    this.silenceMs = SILENCE_MS + 2 * cluster.deltaMs;
    this.readings = new ClockReadings(cluster);
    this.last = last;
    this.nextQueryAtMs = now.monotonicMs;
    this.stoppedAtMs = this.floorMs;
  }

  get isHeldBack(): boolean {
    return this.loss.ms > TOLERATED_LOSS.ms + this.spreadMs;
  }

  read(_parent: BlockTimestamp, { monotonicMs }: Now): number {
    return this.timeAt(monotonicMs);
  }

  whenAt(timeMs: number, _parent: BlockTimestamp, { monotonicMs }: Now): number | undefined {
    if (this.stoppedAtMs !== undefined) return undefined;
    return monotonicMs + Math.ceil((timeMs - this.timeAt(monotonicMs)) / RATE);
  }

  stamp({ timeMs, clockOffsetMs }: BlockTimestamp, { monotonicMs, wallMs }: Now, behindMs = 0): BlockTimestamp {
    const wallTimeMs = Math.min(Math.max(0, wallMs), LATEST_WALL_TIME_MS);
    return { timeMs: Math.max(timeMs, this.timeAt(monotonicMs) - behindMs), clockOffsetMs, wallTimeMs };
  }

  /** There is no lower bound, so no delay makes a block invalid, and the parent's time is always acceptable. */
  checkTime({ timeMs }: BlockTimestamp, parent: BlockTimestamp, now: Now): TimeRejection | undefined {
    const clockMs = this.timeAt(now.monotonicMs);
    if (timeMs <= Math.max(parent.timeMs, clockMs + this.leadMs)) return undefined;
    const untilMs = this.whenAt(timeMs - this.leadMs, parent, now);
    return { reason: `its time is ${timeMs - clockMs} ms ahead of our cluster clock`, untilMs };
  }

  /** Comes first in each event, so that an outage is noticed before the answers that it held up. */
  advance(nowMs: number): void {
    if (nowMs <= this.runsUntilMs || this.stoppedAtMs !== undefined) return;
    this.stoppedAtMs = this.timeAt(nowMs);
    this.readings.forgetClocks();
    this.rewoundAtMs = nowMs;
    this.nextQueryAtMs = nowMs;
    this.loss.ms = 0;
  }

  /** Whether it is time to ask the other members. */
  takeQuery(nowMs: number): boolean {
    if (nowMs < this.nextQueryAtMs) return false;
    this.nextQueryAtMs = nowMs + QUERY_INTERVAL_MS;
    this.follow(nowMs);
    return true;
  }

  report(askedAtMs: number, nowMs: number): ClockReport {
    return { askedAtMs, height: this.last.height, timeMs: this.timeAt(nowMs) };
  }

  onReport(member: number, { askedAtMs, height, timeMs }: ClockReport, nowMs: number): void {
    if (askedAtMs > nowMs) return;
    const heightsBehind = this.last.height - height;
    const capMs = heightsBehind <= 0 ? Infinity : heightsBehind === 1 ? this.ceilingOffsetMs : -Infinity;
    const clock = {
      lowestOffsetMs: Math.min(timeMs - RATE * nowMs, capMs),
      highestOffsetMs: timeMs - RATE * askedAtMs,
    };
    const isOutdated = askedAtMs < Math.floor(this.rewoundAtMs);
    this.readings.set(member, {
      ...(isOutdated ? UNKNOWN_CLOCK : clock),
      roundTripMs: nowMs - askedAtMs,
      heardAtMs: nowMs,
    });
    this.follow(nowMs);
  }

  /** `heardAtMs` is when we first heard of the block, which was after every request in it was sent. */
  onCommit(block: LastCommit, heardAtMs: number, nowMs: number): void {
    const { leadMs, cluster } = this;
    // Any block that we skipped may have set the others back.
    const isNext = block.height === this.last.height + 1;
    const ceilingMs = block.timeMs + leadMs + cluster.deltaMs + RATE * (nowMs - heardAtMs);
    this.last = block;
    this.ceilingOffsetMs = isNext ? ceilingMs - RATE * nowMs : -Infinity;
    this.readings.cap(this.ceilingOffsetMs);
    this.setTo(Math.min(this.exactTimeAt(nowMs), ceilingMs), nowMs);
    if (isNext) return;
    // This further step is not the sender's doing, but must not clear its account either.
    const { loss } = this;
    this.setTo(this.floorMs, nowMs);
    this.loss = loss;
  }

  onNewSender(): void {
    this.loss.ms = 0;
  }

  /** An honest member found the last block timely, so its clock had come this far. */
  private get floorMs(): number {
    return this.last.timeMs - MAX_LEAD_MS;
  }

  private timeAt(nowMs: number): number {
    return Math.max(0, Math.floor(this.exactTimeAt(nowMs)));
  }

  private exactTimeAt(nowMs: number): number {
    if (this.stoppedAtMs !== undefined) return this.stoppedAtMs;
    if (nowMs <= this.runsUntilMs) return RATE * nowMs + this.offsetMs;
    return Math.max(this.floorMs, RATE * this.runsUntilMs + this.offsetMs - this.silenceMs - RECONNECT_MS);
  }

  /** Runs while a quorum answers, and keeps to the Q-th fastest clock. */
  private follow(nowMs: number): void {
    const { readings, silenceMs } = this;
    const sinceMs = nowMs - silenceMs;
    const heardAtMs = readings.ofQuorum(nowMs, sinceMs, (reading) => reading.heardAtMs);
    if (heardAtMs === undefined) return;
    const ownMs = this.exactTimeAt(nowMs) - RATE * nowMs;
    this.offsetMs = ownMs;
    this.stoppedAtMs = undefined;
    this.runsUntilMs = heardAtMs + silenceMs;
    this.roundTripMs = -(readings.ofQuorum(0, sinceMs, (reading) => -reading.roundTripMs) ?? 0);

    const lowestMs = readings.ofQuorum(ownMs, sinceMs, (reading) => reading.lowestOffsetMs) ?? ownMs;
    const highestMs = readings.ofQuorum(ownMs, sinceMs, (reading) => reading.highestOffsetMs) ?? ownMs;
    this.setTo(RATE * nowMs + Math.min(Math.max(ownMs, lowestMs), highestMs + this.leadMs / 2), nowMs);
  }

  private setTo(wantedMs: number, nowMs: number): void {
    const timeMs = Math.max(wantedMs, this.floorMs);
    const forgivenMs = TOLERATED_LOSS.share * (nowMs - this.loss.atMs);
    const lostMs = this.exactTimeAt(nowMs) - timeMs;
    this.loss = { ms: Math.max(0, Math.max(0, this.loss.ms - forgivenMs) + lostMs), atMs: nowMs };
    if (this.stoppedAtMs === undefined) this.offsetMs = timeMs - RATE * nowMs;
    else this.stoppedAtMs = timeMs;
  }
}
