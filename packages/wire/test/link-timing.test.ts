import { SilenceLimit } from '@strongkv/wire';
import { expect, test } from 'vitest';

function periodsUntilDead(limit: SilenceLimit): number {
  let periods = 0;
  while (!limit.endPeriod()) periods++;
  return periods;
}

function newLink(limit: SilenceLimit, roundTripMs: number, livelyPeriods = 0): SilenceLimit {
  limit.onNewLink(roundTripMs);
  for (let period = 0; period < livelyPeriods; period++) {
    expect(limit.endPeriod()).toBe(false);
    limit.onHeard();
  }
  return limit;
}

test('each link that dies of silence doubles the limit, and one that is lively brings it back', () => {
  const limit = new SilenceLimit(1000, 8);
  expect([1, 2, 3].map(() => periodsUntilDead(newLink(limit, 1)))).toEqual([8, 16, 32]);
  expect(periodsUntilDead(newLink(limit, 1, 3 * 8))).toBe(8);
  expect(periodsUntilDead(newLink(limit, 1, 1000))).toBe(8);
});

test('a link whose bytes come in bursts keeps the limit that its handshake earned', () => {
  const limit = newLink(new SilenceLimit(1000, 8), 20_000);
  for (let burst = 0; burst < 100; burst++) {
    for (let period = 0; period < 20; period++) expect(limit.endPeriod()).toBe(false);
    limit.onHeard();
  }
  expect(periodsUntilDead(limit)).toBe(40);
});
