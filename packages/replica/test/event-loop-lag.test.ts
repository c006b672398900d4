import { expect, it, onTestFinished, vi } from 'vitest';
import { EventLoopLag } from '../src/host/monitor/event-loop-lag.js';

it('wakes an idle replica 5 times a second, and a busy one 100 times', () => {
  const clock = { nowMs: 0, nodeTiming: { idleTime: 0 }, now: () => clock.nowMs };
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  vi.stubGlobal('performance', clock);
  onTestFinished(() => void vi.useRealTimers().unstubAllGlobals());
  const onLateness = vi.fn();
  new EventLoopLag(onLateness).start();

  const wakingsInOneSecond = (busyShare: number): number => {
    onLateness.mockClear();
    for (let ms = 0; ms < 1000; ms++) {
      clock.nowMs++;
      clock.nodeTiming.idleTime += 1 - busyShare;
      vi.advanceTimersByTime(1);
    }
    return onLateness.mock.calls.length;
  };
  // The rate changes during the first second of each kind.
  expect([0.01, 0.5, 0.5, 0.01, 0.01].map(wakingsInOneSecond)).toEqual([5, 81, 100, 5, 5]);
});
