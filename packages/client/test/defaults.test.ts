import { timingOf } from '@strongkv/replica';
import { DEFAULT_SETTINGS } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { assuredMs } from '../src/api/leases/lease-keep-alive.js';
import { defaultLockTtlMs, defaultTimeoutMs } from '../src/defaults.js';

const settingsOf = (faults, deltaMs) => ({ ...DEFAULT_SETTINGS, faults, deltaMs, members: Array(2 * faults + 1) });

it.each([1, 2])('the defaults are 10 s at the default Δ with t = %i', (faults) => {
  expect([defaultTimeoutMs, defaultLockTtlMs].map((each) => each(settingsOf(faults, 100)))).toEqual([10_000, 10_000]);
});

it.each([
  [1, 300],
  [3, 300],
  [2, 5000],
])('the defaults outlast a failover with t = %i and Δ = %i ms', (faults, deltaMs) => {
  const settings = settingsOf(faults, deltaMs);
  const { handoverMs, timeoutMs, senderWaitMs } = timingOf(settings);
  const failoverMs = handoverMs + timeoutMs + senderWaitMs + handoverMs;
  expect(defaultTimeoutMs(settings)).toBeGreaterThan(failoverMs);
  expect((assuredMs(settings, defaultLockTtlMs(settings)) * 2) / 3).toBeGreaterThan(failoverMs);
});
