import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { assuredMs, LeaseKeepAlive, leaseEnded } from '../src/api/leases/lease-keep-alive.js';
import { now } from '../src/deadline-timer.js';
import { Members } from './support/members.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => void vi.useRealTimers());

test('the margin is the skew and the age of a block', () => {
  expect(assuredMs(new Members([1]).cluster, 5000)).toBe(5000 - 500 - 600);
});

test('with n <= 3t, the margin allows for two honest clocks that differ', () => {
  expect(assuredMs(new Members([1, 2, 3]).cluster, 5000)).toBe(5000 - 500 - 600 - 500);
});

test('a lease is lost counting from when its last renewal was sent, not answered', async () => {
  const watch = new LeaseKeepAlive(() => 3000, undefined);
  const startMs = now();
  watch.confirm(startMs);
  await vi.advanceTimersByTimeAsync(2500);
  watch.confirm(startMs + 1000);
  watch.confirm(startMs + 500);
  await vi.advanceTimersByTimeAsync(1499);
  expect(watch.signal.aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  expect(watch.signal.reason).toMatchObject({ code: 'LEASE_NOT_FOUND', reason: 'lease-lost' });
});

test('renewals go on through failures, and stop with the loss, which names the last', async () => {
  const failure = new Error('no quorum');
  let isReachable = true;
  const watch: LeaseKeepAlive = new LeaseKeepAlive(
    () => 3000,
    async () => {
      if (!isReachable) throw failure;
      watch.confirm(now());
    },
  );
  watch.confirm(now());
  for (const [reachable, ms] of [
    [true, 10_000],
    [false, 2500],
    [true, 10_000],
  ] as const) {
    isReachable = reachable;
    await vi.advanceTimersByTimeAsync(ms);
    expect(watch.signal.aborted).toBe(false);
  }
  isReachable = false;
  await vi.advanceTimersByTimeAsync(3000);
  expect(watch.signal.reason).toMatchObject({ reason: 'lease-lost', cause: failure });
  expect(vi.getTimerCount()).toBe(0);
});

test('leases that were granted at any times are renewed together, and no more often for that', async () => {
  const timesMs: number[] = [];
  const watches: LeaseKeepAlive[] = [];
  for (let count = 0; count < 50; count++) {
    const renew = async (): Promise<void> => {
      timesMs.push(now());
      watch.confirm(now());
    };
    const watch = new LeaseKeepAlive(() => 3000, renew);
    watch.confirm(now());
    watches.push(watch);
    await vi.advanceTimersByTimeAsync(23);
  }
  timesMs.length = 0;
  await vi.advanceTimersByTimeAsync(5000);
  expect([timesMs.length, new Set(timesMs).size]).toEqual([5 * 50, 5 * 4]);
  for (const watch of watches) watch.end(leaseEnded('the test is over', 'closed'));
});

test('a lease longer than a timer can count is not lost early', async () => {
  const watch = new LeaseKeepAlive(() => 2 ** 32, undefined);
  watch.confirm(now());
  await vi.advanceTimersByTimeAsync(2 ** 32 - 1);
  expect(watch.signal.aborted).toBe(false);
  await vi.advanceTimersByTimeAsync(1);
  expect(watch.signal.aborted).toBe(true);
});
