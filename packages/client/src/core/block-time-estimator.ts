// The cluster's block time, as far as replicas that may lie can tell it. The client's own wall clock plays no part.
//
// Even honest replicas can be wrong: their estimates run on while no block commits, and then drop back. A read with a
// wrong expiry is signed anew. A write never can be, since a liar may keep the first request until its time comes. So
// a write is signed only with an expiry that is known to do, and otherwise waits for a read to try one.
import { type Cluster, LIMITS, maxBlockAgeMs } from '@strongkv/wire';
import { CLIENT_LIMITS } from '../limits.js';

/** The time that a reading takes to arrive, and then the request that relies on it. */
const DELAY_ALLOWANCE_MS = 2000;
/** A write is not held back for a longer life than this, however long its timeout. */
const AMPLE_LIFETIME_MS = 2 * 60_000;
/** How long a request that ran vouches for the estimate that it was signed by. */
const CONFIRMATION_MS = 60_000;
/** For this long it also outweighs the median. */
const NEW_CONFIRMATION_MS = 1000;

export interface TimeReport {
  /** The replica's estimate of the present. */
  readonly timeMs: number;
  /** The time of its last executed block. Refusals and the first release do not give it. */
  readonly committedTimeMs?: number | undefined;
}

export interface Expiry {
  /** The block time that it was reckoned from, less our monotonic time. */
  readonly offsetMs: number;
  readonly expiresAtMs: number;
}

interface Confirmation extends Expiry {
  readonly atMs: number;
}

export class BlockTimeEstimator {
  /** Each replica's block time, less our monotonic time. */
  private readonly offsets = new Map<number, number>();
  private readonly committedTimes = new Map<number, number>();
  /** Replicas whose messages may have lain unread through a pause of ours. */
  private readonly stale = new Set<number>();
  /** Of the last requests that ran in a block. */
  private confirmation: Confirmation | undefined;
  /** How far the readings of honest replicas may lie apart, and so how wrong the estimate may be. */
  private readonly toleranceMs: number;

  constructor(private readonly cluster: Cluster) {
    this.toleranceMs = 2 * maxBlockAgeMs(cluster) + DELAY_ALLOWANCE_MS;
  }

  observe(replica: number, { timeMs, committedTimeMs }: TimeReport, nowMs: number): void {
    if (this.stale.has(replica)) return;
    this.offsets.set(replica, timeMs - nowMs);
    // At feature version 1, block time follows the wall clocks, and so keeps up with the estimates.
    if (committedTimeMs !== undefined && this.cluster.featureVersion >= 2) {
      this.committedTimes.set(replica, committedTimeMs);
    }
  }

  /** What the replica says from now on is new. */
  forget(replica: number): void {
    this.offsets.delete(replica);
    this.committedTimes.delete(replica);
    this.stale.delete(replica);
  }

  /** Drops all that is known, and hears no replica until `forget` is called for it. */
  distrustAll(): void {
    this.offsets.clear();
    this.confirmation = undefined;
    for (const replica of this.cluster.members.keys()) this.stale.add(replica);
  }

  /** A block has run a request with this expiry. */
  confirm({ offsetMs, expiresAtMs }: Expiry, nowMs: number): void {
    const latestMs = Math.max(expiresAtMs, this.confirmationAt(nowMs)?.expiresAtMs ?? 0);
    this.confirmation = { offsetMs, expiresAtMs: latestMs, atMs: nowMs };
  }

  /** Undefined while liars could still choose it. */
  estimate(nowMs: number): number | undefined {
    const offsetMs = this.medianOffset();
    return offsetMs === undefined ? undefined : Math.round(nowMs + offsetMs);
  }

  /** It outlasts the call's timeout, if the best guess is right. Undefined until a majority has given readings. */
  expiryOfRead(timeoutMs: number, nowMs: number): Expiry | undefined {
    const offsetMs = this.bestOffset(nowMs);
    return offsetMs === undefined ? undefined : this.expiryBy(offsetMs, timeoutMs, nowMs);
  }

  /** No block can find it too early. Undefined until a read with as long a timeout has gone through the log. */
  expiryOfWrite(timeoutMs: number, nowMs: number): Expiry | undefined {
    const offsetMs = this.trustedOffset(nowMs);
    if (offsetMs === undefined) return undefined;
    // Block time never goes back, so what one block allows, no later one finds too early.
    const latestMs = Math.max(
      this.reachedMs(nowMs) + LIMITS.expiryDistanceMs,
      this.confirmationAt(nowMs)?.expiresAtMs ?? 0,
    );
    if (latestMs < nowMs + offsetMs + Math.min(timeoutMs, AMPLE_LIFETIME_MS)) return undefined;
    return { offsetMs, expiresAtMs: Math.min(this.expiryBy(offsetMs, timeoutMs, nowMs).expiresAtMs, latestMs) };
  }

  /** The best guess has moved since it was reckoned. */
  isOutdated({ offsetMs }: Expiry, nowMs: number): boolean {
    return !this.isNear(this.bestOffset(nowMs) ?? offsetMs, offsetMs);
  }

  /** A time that the log has surely reached: the (t+1)-th highest claim. */
  reachedMs(nowMs: number): number {
    const claims = [...this.offsets].map(([replica, offsetMs]) => {
      return this.committedTimes.get(replica) ?? Math.round(nowMs + offsetMs);
    });
    return claims.sort((a, b) => b - a)[this.cluster.faults] ?? -Infinity;
  }

  private expiryBy(offsetMs: number, timeoutMs: number, nowMs: number): Expiry {
    const lifetimeMs = Math.ceil(Math.min(timeoutMs + this.toleranceMs, LIMITS.expiryDistanceMs - this.toleranceMs));
    // A guess can be anything at all, and must still encode.
    return { offsetMs, expiresAtMs: Math.min(Math.round(nowMs + offsetMs) + lifetimeMs, Number.MAX_SAFE_INTEGER) };
  }

  /** One that no reading disputes, or that a block has borne out. */
  private trustedOffset(nowMs: number): number | undefined {
    const bestMs = this.bestOffset(nowMs);
    if (bestMs === undefined || [...this.offsets.values()].every((other) => this.isNear(other, bestMs))) return bestMs;
    const confirmation = this.confirmationAt(nowMs);
    if (confirmation && this.isNear(confirmation.offsetMs, bestMs)) return bestMs;
    // Between honest readings that differ, a liar could move the median away from each confirmation as it comes.
    return confirmation && nowMs < confirmation.atMs + NEW_CONFIRMATION_MS ? confirmation.offsetMs : undefined;
  }

  private bestOffset(nowMs: number): number | undefined {
    const median = this.medianOffset();
    if (median !== undefined || this.offsets.size < this.cluster.quorums.majority) return median;
    const readings = [...this.offsets.values()];
    const confirmation = this.confirmationAt(nowMs);
    const proven = confirmation && readings.find((offsetMs) => this.isNear(offsetMs, confirmation.offsetMs));
    return proven ?? readings[Math.floor(nowMs / CLIENT_LIMITS.timeGuessMs) % readings.length];
  }

  private medianOffset(): number | undefined {
    const offsets = this.credible([...this.offsets.values()].sort((a, b) => a - b));
    return offsets[offsets.length >> 1];
  }

  /** The median of 2t+1 lies between honest readings. Of fewer, it takes t+1 that agree, since one of them is honest. */
  private credible(sorted: readonly number[]): readonly number[] {
    const { faults } = this.cluster;
    if (sorted.length > 2 * faults) return sorted;
    const first = sorted.findIndex((low, index) => this.isNear(sorted[index + faults] ?? Infinity, low));
    return first < 0 ? [] : sorted.slice(first, first + faults + 1);
  }

  private confirmationAt(nowMs: number): Confirmation | undefined {
    return this.confirmation && nowMs < this.confirmation.atMs + CONFIRMATION_MS ? this.confirmation : undefined;
  }

  private isNear(aMs: number, bMs: number): boolean {
    return Math.abs(aMs - bMs) <= this.toleranceMs;
  }
}
