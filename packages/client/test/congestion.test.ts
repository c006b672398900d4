// The core on links that are full.

import { CLIENT_LIMITS } from '@strongkv/client';
import { EMPTY } from '@strongkv/wire';
import { describe, expect, test } from 'vitest';
import { at } from './support/members.js';
import { BLOCK_TIME_MS, get, put, Stage } from './support/stage.js';

const ALL = [0, 1, 2];
const DEFAULT = { timeoutMs: 10_000, maxTimeoutMs: CLIENT_LIMITS.congestedTimeoutMs };
const LARGE = new Uint8Array(1024 * 1024);

describe('on a slow line', () => {
  test.each([put, get])('nothing is sent again while it moves, however unfairly the links share (%o)', (command) => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(command(), DEFAULT);
    for (const [replica, forMs] of [6000, 11_000, 15_000].entries()) stage.congest([replica], forMs);
    for (const [replica, afterMs] of [6000, 5000, 4000].entries()) {
      stage.advance(afterMs);
      stage.reply([replica], sent, replica === 1 && command === put ? { revision: 9 } : {});
    }
    expect([call.state, stage.take()]).toEqual([2, []]);
  });

  test('a replica that has the request is not sent it again while the others are still reading', () => {
    const stage = new Stage(3);
    stage.start(put(), DEFAULT);
    stage.congest([0], 3000);
    stage.congest([1, 2], 9000);
    stage.advance(9000);
    expect(stage.take()).toEqual([]);
  });

  test('silence counts again once the line has been free for as long as it was full', () => {
    const stage = new Stage(3);
    stage.start(put(), DEFAULT);
    stage.congest(ALL, 4000);
    stage.advance(7999);
    expect(stage.take()).toEqual([]);
    stage.advance(1);
    expect(stage.take()).toHaveLength(3);
  });

  test('a refused request is sent again, since it has arrived', () => {
    const stage = new Stage(3);
    const [, sent] = stage.start(put());
    stage.congest(ALL, Infinity);
    stage.refuse([1], sent, 'BUSY');
    stage.advance(5000);
    expect(stage.take()).toEqual([{ ...sent, replica: 1 }]);
  });

  test('a timeout that was set holds, and the default gives way up to its limit', () => {
    const stage = new Stage(3);
    const calls = [stage.call(get()), stage.call(get(), DEFAULT)];
    stage.congest(ALL, Infinity);
    stage.advance(10_000);
    expect(calls.map(({ state }) => state)).toEqual(['UNAVAILABLE', 'pending']);
    stage.advance(CLIENT_LIMITS.congestedTimeoutMs - 10_001);
    expect(at(calls, 1).state).toBe('pending');
    stage.advance(1);
    expect(at(calls, 1).state).toBe('UNAVAILABLE');
  });

  test('a write lives long enough to arrive, if it is large or waits behind one that is', () => {
    const lifetimeOf = (stage: Stage, value: Uint8Array): number =>
      stage.start(put('k', value), DEFAULT)[1].request.expiresAtMs - BLOCK_TIME_MS;
    const stage = new Stage(3);
    expect(lifetimeOf(stage, EMPTY)).toBeLessThan(14_000);
    expect(lifetimeOf(stage, LARGE)).toBeGreaterThan(CLIENT_LIMITS.congestedTimeoutMs);
    expect(lifetimeOf(stage, EMPTY)).toBeGreaterThan(CLIENT_LIMITS.congestedTimeoutMs);
  });

  test('a write whose answer waits behind other frames is not given up at its expiry', () => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(put(), DEFAULT);
    stage.congest(ALL, 30_000);
    stage.advance(30_000);
    stage.reply([0, 1], sent);
    expect(call.state).toBe(2);
  });

  test('a watch does not ask again for a span that may be on its way, but is not put off for good', () => {
    const stage = new Stage(3);
    const query = { range: { start: EMPTY, end: EMPTY }, fromRevision: 2, previous: false };
    stage.core.watch(query, { onSpan: () => true, onEnd: () => {} });
    for (const replica of ALL) stage.core.receive(replica, { type: 'status', timeMs: BLOCK_TIME_MS, revision: 2 });
    stage.congest(ALL, Infinity);
    stage.advance(60_000);
    expect(stage.polls).toBe(3);
    stage.advance(CLIENT_LIMITS.congestedTimeoutMs);
    expect(stage.polls).toBe(6);
  });
});

describe('a liar that trickles bytes for ever', () => {
  test('puts off no timeout, and no resending to the others', () => {
    const stage = new Stage(3);
    const [call] = stage.start(put(), DEFAULT);
    stage.congest([2], Infinity);
    stage.advance(1000);
    expect(stage.take().map(({ replica }) => replica)).toEqual([0, 1]);
    stage.advance(9000);
    expect(call.state).toBe('OUTCOME_UNKNOWN');
  });

  test.each([
    [0, 200],
    [4000, 4000],
  ])('holds up a read that took the others %i ms for %i ms more', (tookMs, moreMs) => {
    const stage = new Stage(3);
    const [, sent] = stage.start(get(), DEFAULT);
    stage.congest([0, 1], tookMs);
    stage.congest([2], Infinity);
    stage.advance(tookMs);
    stage.reply([0, 1], sent);
    stage.advance(moreMs - 1);
    expect(stage.take()).toEqual([]);
    stage.advance(1);
    expect(stage.take().map(({ ordered }) => ordered)).toEqual([true, true, true]);
  });
});
