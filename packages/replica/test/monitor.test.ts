// The parts that turn measurements into a delay and a warning.
import { describe, expect, it } from 'vitest';
import { delayOf } from '../src/host/monitor/delay.js';
import { HealthWarnings } from '../src/host/monitor/health-warnings.js';
import { RecentMaximum } from '../src/host/monitor/recent-maximum.js';
import { RequestLatency } from '../src/host/monitor/request-latency.js';
import { RoundTripTimer } from '../src/host/network/round-trip-timer.js';
import { DELTA, TestCluster } from './support/test-cluster.js';

const { cluster } = new TestCluster(4);
const delay = (roundTrips, { syncMs = 2, pauseMs = 0 } = {}) => {
  const roundTripsMs = new Map(roundTrips.map((ms, index) => [index + 1, ms]));
  return delayOf(cluster, 0, { syncMs, pauseMs, roundTripsMs });
};

describe('the measured delay', () => {
  it.each([0, 6, 1e6])('is at most that of the honest peers, when a liar takes %i ms', (liarMs) => {
    const { ms, peers } = delay([5, 8, liarMs]);
    expect(ms).toBeGreaterThanOrEqual(7);
    expect(ms).toBeLessThanOrEqual(10);
    expect(peers.map((each) => each.ms)).toEqual([7, 10, liarMs + 2]);
  });

  it('rises when more than t peers are slow, or we are', () => {
    expect(delay([5, 80, 90]).ms).toBe(82);
    expect(delay([5, 5, 5], { pauseMs: 40 }).ms).toBe(42);
    expect(delay([], { syncMs: 70 }).ms).toBe(70);
  });

  it('is the worst of a minute', () => {
    const peak = new RecentMaximum();
    peak.add(9, 5000);
    peak.add(4, 30_000);
    expect([55_000, 65_000, 95_000].map((nowMs) => peak.at(nowMs))).toEqual([9, 4, undefined]);
  });
});

describe('a round trip', () => {
  it('is not ended by a guess or an old answer, and runs from the first ping', () => {
    const trips = [];
    const stopwatch = new RoundTripTimer((ms) => trips.push(ms));
    const first = stopwatch.start(0);
    stopwatch.onPong(first, 3);
    stopwatch.start(1000);
    for (const lie of [first, new Uint8Array(0), new Uint8Array(8)]) stopwatch.onPong(lie, 1001);
    const repeated = stopwatch.start(2000);
    expect(stopwatch.waitedMs(2400)).toBe(1400);
    for (const nowMs of [2500, 2600]) stopwatch.onPong(repeated, nowMs);
    expect([trips, stopwatch.waitedMs(3000)]).toEqual([[3, 1500], 0]);
  });

  it('follows a large frame sooner than a small one, and only one is under way', () => {
    const stopwatch = new RoundTripTimer(() => {});
    const nonce = stopwatch.start(0);
    expect(stopwatch.isDueAfter(1e6, 500)).toBe(false);
    stopwatch.onPong(nonce, 1);
    const due = (bytes) => [5, 50, 500].map((nowMs) => stopwatch.isDueAfter(bytes, nowMs));
    expect(due(100)).toEqual([false, false, true]);
    expect(due(1e6)).toEqual([false, true, true]);
  });
});

it('a thin margin is logged once in five minutes for each subject, and our slowness is not put on peers', () => {
  const lines = [];
  const warnings = new HealthWarnings(({ peer = 'own', delayMs }) => lines.push(`${peer} ${delayMs}`));
  warnings.reviewDelay(delay([5, 5, 48]), DELTA, 0);
  for (const nowMs of [1000, 2000]) warnings.reviewDelay(delay([5, 5, 60]), DELTA, nowMs);
  warnings.reviewDelay(delay([70, 5, 5]), DELTA, 3000);
  for (const nowMs of [4000, 5000]) warnings.reviewDelay(delay([5, 5, 5], { syncMs: 90 }), DELTA, nowMs);
  warnings.reviewDelay(delay([5, 5, 61]), DELTA, 301_000);
  expect(lines).toEqual(['r3 62', 'r1 72', 'own 95', 'r3 63']);
});

it('a request is timed from its first arrival, and those that get no answer do not pile up', () => {
  const clock = new RequestLatency();
  const hashOf = (number) => new Uint8Array(Uint32Array.of(number).buffer);
  for (const nowMs of [10, 20]) clock.start(hashOf(1), nowMs);
  expect([clock.stop(hashOf(1), 35), clock.stop(hashOf(1), 40)]).toEqual([25, undefined]);
  for (let number = 0; number < 20_000; number++) clock.start(hashOf(number), 0);
  expect([clock.stop(hashOf(0), 1), clock.stop(hashOf(19_999), 1)]).toEqual([undefined, 1]);
});

it('a request whose client left unanswered is not timed when its like comes an hour later', () => {
  const clock = new RequestLatency();
  const [hash, hourMs] = [Uint8Array.of(1, 2, 3, 4), 3_600_000];
  clock.start(hash, 0);
  clock.start(hash, hourMs);
  expect(clock.stop(hash, hourMs + 5)).toBe(5);
  clock.start(hash, hourMs);
  expect(clock.stop(hash, 2 * hourMs)).toBeUndefined();
});
