// Which expiry a request gets, and when it is wrong or past.
import { type Command, LIMITS } from '@strongkv/wire';
import { CLIENT_LIMITS } from '../../limits.js';
import { BlockTimeEstimator, type Expiry } from '../block-time-estimator.js';
import type { CallTerms } from '../ports.js';
import type { Call, CallBatcher } from './call-batcher.js';
import type { EpochContext, InflightRequest } from './inflight-request.js';

/** It tries an expiry: any key may send it, it changes nothing, and it cannot skip the log. */
const PROBE: Command = { type: 'inspectLease', id: 0n, wantKeys: false };

/** For one epoch. */
export class RequestExpiry {
  readonly clock: BlockTimeEstimator;
  /** The latest, which may have ended. */
  probe: Call | undefined;

  constructor(
    private readonly context: EpochContext,
    private readonly submitProbe: (command: Command, terms: CallTerms) => Call | undefined,
  ) {
    this.clock = new BlockTimeEstimator(context.cluster);
  }

  /** Undefined if the calls must wait: for the replicas' readings, or for the probe that this starts. */
  choose(batcher: CallBatcher, calls: readonly Call[], inflightBytes: number, nowMs: number): Expiry | undefined {
    const timeoutMs = this.timeoutOf(calls, inflightBytes, nowMs);
    const guess = this.clock.expiryOfRead(timeoutMs, nowMs);
    if (!guess || !batcher.writes) return guess;
    const expiry = this.clock.expiryOfWrite(timeoutMs, nowMs);
    if (!expiry) this.startProbe(timeoutMs);
    return expiry;
  }

  /** Refusals that may all be lies count only after a while, or no request would live long enough to be answered. */
  isWrong(request: InflightRequest, nowMs: number): boolean {
    const { expiry, sentAtMs } = request.sent;
    const refusals = request.countRefusals('EXPIRED', 'TOO_EARLY');
    const isOld = nowMs >= sentAtMs + CLIENT_LIMITS.timeGuessMs;
    const isRefused = this.context.replicas.barsMajority(refusals) || (refusals > 0 && isOld);
    return isRefused && this.clock.isOutdated(expiry, nowMs);
  }

  /**
   * Puts off the request's end if it is not over. The answer may be on its way. And a write may yet run until the log
   * has passed its expiry, whatever the estimates say: block time stands still through an outage.
   */
  isOver(request: InflightRequest, nowMs: number): boolean {
    if (nowMs < request.endsAtMs) return false;
    const { batcher, expiry } = request.sent;
    const { clock } = this;
    const mayRun = batcher.writes && clock.reachedMs(nowMs) <= expiry.expiresAtMs;
    if (!mayRun && !this.context.congestion.isDraining(nowMs)) return true;
    // An idle cluster makes no block by itself.
    if (mayRun && (clock.estimate(nowMs) ?? 0) > expiry.expiresAtMs) this.startProbe(CLIENT_LIMITS.defaultTimeoutMs);
    request.endsAtMs = nowMs + CLIENT_LIMITS.expiryReviewMs;
    return false;
  }

  /** A call whose deadline may be put off needs a request that outlives the journey, also on a slow line. */
  private timeoutOf(calls: readonly Call[], inflightBytes: number, nowMs: number): number {
    const { cluster, congestion } = this.context;
    const bytes = cluster.members.length * calls.reduce((sum, { command }) => sum + command.weight, inflightBytes);
    const journeyMs = congestion.isDraining(nowMs) ? Infinity : bytes / CLIENT_LIMITS.slowLineRate;
    const endOf = (call: Call): number => Math.min(call.deadlineMs + journeyMs, call.lastDeadlineMs);
    return calls.reduce((last, call) => Math.max(last, endOf(call)), nowMs) - nowMs;
  }

  /** Has a block made, which tries the expiry that a write would get, and brings the replicas' clocks together. */
  private startProbe(timeoutMs: number): void {
    if (this.probe?.done) return;
    this.probe = this.submitProbe(PROBE, { timeoutMs: Math.min(timeoutMs, LIMITS.expiryDistanceMs), isCheck: true });
  }
}
