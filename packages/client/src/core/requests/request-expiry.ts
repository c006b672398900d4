// Which expiry a request gets, and when it is wrong or past.
import { type Command, LIMITS } from '@strongkv/wire';
import { CLIENT_LIMITS } from '../../limits.js';
import { BlockTimeEstimator, type Expiry } from '../block-time-estimator.js';
import type { CallTerms } from '../ports.js';
import type { Call, CallBatcher } from './call-batcher.js';
import type { InflightRequest, Surroundings } from './inflight-request.js';

/** It tries an expiry: any key may send it, it changes nothing, and it cannot skip the log. */
const PROBE: Command = { type: 'inspectLease', id: 0n, wantKeys: false };

/** For one epoch. */
export class RequestExpiry {
  readonly clock: BlockTimeEstimator;
  /** The latest, which may have ended. */
  probe: Call | undefined;

  constructor(
    private readonly around: Surroundings,
    private readonly submitProbe: (command: Command, terms: CallTerms) => Call | undefined,
  ) {
    this.clock = new BlockTimeEstimator(around.cluster);
  }

  /** Undefined if the calls must wait: for the replicas' readings, or for the probe that this starts. */
  choose(lane: CallBatcher, calls: readonly Call[], flyingBytes: number, nowMs: number): Expiry | undefined {
    const patienceMs = this.patienceOf(calls, flyingBytes, nowMs);
    const guess = this.clock.expiryOfRead(patienceMs, nowMs);
    if (!guess || !lane.writes) return guess;
    const expiry = this.clock.expiryOfWrite(patienceMs, nowMs);
    if (!expiry) this.startProbe(patienceMs);
    return expiry;
  }

  /** Refusals that may all be lies count only after a while, or no request would live long enough to be answered. */
  isWrong(flight: InflightRequest, nowMs: number): boolean {
    const { expiry, sentAtMs } = flight.manifest;
    const refusals = flight.countRefusals('EXPIRED', 'TOO_EARLY');
    const isOld = nowMs >= sentAtMs + CLIENT_LIMITS.timeGuessMs;
    const isRefused = this.around.roster.barsMajority(refusals) || (refusals > 0 && isOld);
    return isRefused && this.clock.isOutdated(expiry, nowMs);
  }

  /**
   * Puts off the flight's end if it is not over. The answer may be on its way. And a write may yet run until the log
   * has passed its expiry, whatever the estimates say: block time stands still through an outage.
   */
  isOver(flight: InflightRequest, nowMs: number): boolean {
    if (nowMs < flight.endsAtMs) return false;
    const { lane, expiry } = flight.manifest;
    const { clock } = this;
    const mayRun = lane.writes && clock.reachedMs(nowMs) <= expiry.expiresAtMs;
    if (!mayRun && !this.around.congestion.isDraining(nowMs)) return true;
    // An idle cluster makes no block by itself.
    if (mayRun && (clock.estimate(nowMs) ?? 0) > expiry.expiresAtMs) this.startProbe(CLIENT_LIMITS.defaultTimeoutMs);
    flight.endsAtMs = nowMs + CLIENT_LIMITS.expiryReviewMs;
    return false;
  }

  /** A call whose deadline may be put off needs a request that outlives the journey, also on a slow line. */
  private patienceOf(calls: readonly Call[], flyingBytes: number, nowMs: number): number {
    const { cluster, congestion } = this.around;
    const bytes = cluster.members.length * calls.reduce((sum, { command }) => sum + command.weight, flyingBytes);
    const journeyMs = congestion.isDraining(nowMs) ? Infinity : bytes / CLIENT_LIMITS.slowLineRate;
    const endOf = (call: Call): number => Math.min(call.deadlineMs + journeyMs, call.lastDeadlineMs);
    return calls.reduce((last, call) => Math.max(last, endOf(call)), nowMs) - nowMs;
  }

  /** Has a block made, which tries the expiry that a write would get, and brings the replicas' clocks together. */
  private startProbe(patienceMs: number): void {
    if (this.probe?.done) return;
    this.probe = this.submitProbe(PROBE, { timeoutMs: Math.min(patienceMs, LIMITS.expiryDistanceMs), isCheck: true });
  }
}
