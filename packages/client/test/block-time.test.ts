// The core against replicas whose estimates of block time are wrong.

import { LIMITS } from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { at } from './support/members.js';
import { BLOCK_TIME_MS, get, put, type Sent, Stage } from './support/stage.js';

const HOUR_MS = 3_600_000;
const ALL = [0, 1, 2];

function stageAtVersion2(n: number): Stage {
  return new Stage(n, { up: [], featureVersion: 2 });
}

/** The log's last block is at BLOCK_TIME_MS, and each replica's estimate is so far ahead of it. */
function connected(...aheadMs: number[]): Stage {
  const stage = stageAtVersion2(3);
  for (const [replica, ms] of aheadMs.entries()) stage.core.linkUp(replica, BLOCK_TIME_MS + ms, BLOCK_TIME_MS);
  return stage;
}

function report(stage: Stage, replicas: number[], timeMs: number, committedTimeMs: number): void {
  for (const replica of replicas) stage.core.receive(replica, { type: 'status', revision: 0, timeMs, committedTimeMs });
}

const writesOf = (sent: Sent[]): Sent[] => sent.filter(({ request }) => !request.readOnly);

describe('a write', () => {
  test('leaves at once while the log is recent', () => {
    expect(connected(60_000, 60_000, 60_000).start(put())[1].request.readOnly).toBe(false);
  });

  test('after an outage is signed only once the estimates have dropped back', () => {
    const stage = connected(HOUR_MS, HOUR_MS, HOUR_MS);
    const [call, probe] = stage.start(put());
    expect(probe).toMatchObject({ ordered: true, request: { readOnly: true } });
    stage.refuse([0, 1], probe, 'TOO_EARLY');
    const again = stage.take();
    expect(writesOf(again)).toEqual([]);
    stage.reply([0, 1], at(again, 0));
    const write = at(writesOf(stage.take()), 0);
    expect(write.request.expiresAtMs).toBe(BLOCK_TIME_MS + 13_200);
    stage.reply([0, 1], write);
    expect(call.state).toBe(2);
  });

  test('that waits in vain has changed nothing, and says why', () => {
    const stage = connected(HOUR_MS, HOUR_MS, HOUR_MS);
    const call = stage.call(put());
    stage.advance(10_000);
    expect(writesOf(stage.take())).toEqual([]);
    expect(call.error).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining('confirmed the time') });
  });

  test('that waits learns of its revoked key', () => {
    const stage = connected(HOUR_MS, HOUR_MS, HOUR_MS);
    const [call, probe] = stage.start(put());
    stage.refuse([0, 1], probe, 'UNKNOWN_KEY', HOUR_MS);
    expect(call.error).toMatchObject({ code: 'UNAUTHENTICATED', reason: 'revoked' });
  });

  test('outlasts an outage of hours, and ends once the log has passed its expiry', () => {
    const stage = connected(0, 0, 0);
    const [[kept, first], [lost]] = [
      stage.start(put(), { timeoutMs: Infinity }),
      stage.start(put(), { timeoutMs: Infinity }),
    ];
    stage.nowMs += 3 * HOUR_MS;
    stage.refuse(ALL, first, 'EXPIRED');
    report(stage, [2], Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    stage.advance(5000);
    stage.reply([0, 1], first);
    expect([kept.state, lost.state]).toEqual([2, 'pending']);
    report(stage, [0], BLOCK_TIME_MS + HOUR_MS, BLOCK_TIME_MS + HOUR_MS);
    stage.advance(1000);
    expect(lost.state).toBe('OUTCOME_UNKNOWN');
  });

  test('that has expired for good fails at once, is not signed anew, and the next one works', () => {
    const stage = connected(0, 0, 0);
    const [call, sent] = stage.start(put());
    report(stage, ALL, BLOCK_TIME_MS + HOUR_MS, BLOCK_TIME_MS + HOUR_MS);
    stage.refuse([0, 1], sent, 'EXPIRED', HOUR_MS);
    stage.advance(0);
    expect([call.state, stage.take()]).toEqual(['OUTCOME_UNKNOWN', []]);
    expect(stage.start(put())[1].request.expiresAtMs).toBe(sent.request.expiresAtMs + HOUR_MS);
  });

  test('after a pause waits for readings that are new', () => {
    const stage = connected(0, 0, 0);
    stage.core.onPause();
    stage.call(put());
    report(stage, ALL, BLOCK_TIME_MS, BLOCK_TIME_MS);
    expect(stage.take()).toEqual([]);
    for (const replica of ALL) stage.core.linkFresh(replica);
    report(stage, ALL, BLOCK_TIME_MS + HOUR_MS, BLOCK_TIME_MS + HOUR_MS);
    expect(at(stage.take(), 0).request.expiresAtMs).toBe(BLOCK_TIME_MS + HOUR_MS + 13_200);
  });
});

test('a liar about the time costs a steady writer one probe', () => {
  const stage = connected(0, 0, -HOUR_MS);
  let probes = 0;
  for (let second = 0; second < 100; second++) {
    const [call, sent] = stage.start(put());
    stage.reply([0, 1], sent);
    if (sent.request.readOnly) probes++;
    for (const write of stage.take()) stage.reply([write.replica], write);
    expect(call.state).toBe(2);
    stage.advance(1000);
  }
  expect(probes).toBe(1);
});

test('each call runs once, whatever the estimates are and t liars say', () => {
  const errorMs = fc.constantFrom(0, 20_000, -20_000, 280_000, 5 * HOUR_MS, -5 * HOUR_MS);
  const world = fc.record({
    n: fc.constantFrom(3, 4, 5),
    liarsAreDown: fc.boolean(),
    isWrite: fc.boolean(),
    timeoutMs: fc.constantFrom(30_000, Infinity),
    /** Of the next block, from the last. */
    idleMs: fc.constantFrom(0, HOUR_MS),
    errorsMs: fc.array(errorMs, { minLength: 5, maxLength: 5 }),
    liesMs: fc.array(errorMs, { minLength: 7, maxLength: 7 }),
  });
  const property = fc.property(world, ({ n, liarsAreDown, isWrite, timeoutMs, idleMs, errorsMs, liesMs }) => {
    const stage = stageAtVersion2(n);
    const { faults } = stage.members.cluster;
    const all = [...Array(n).keys()];
    const [liars, honest] = [liarsAreDown ? [] : all.slice(0, faults), all.slice(faults)];
    let committedMs = BLOCK_TIME_MS - idleMs;
    let lies = 0;
    const lie = (): number => at(liesMs, lies++ % liesMs.length);
    for (const replica of liars) stage.core.linkUp(replica, BLOCK_TIME_MS + lie(), BLOCK_TIME_MS + lie());
    for (const replica of honest) {
      // A block's time is some honest replica's, and the others may be ahead of it or behind.
      const timeMs = BLOCK_TIME_MS + (replica === faults ? Math.abs(at(errorsMs, replica)) : at(errorsMs, replica));
      stage.core.linkUp(replica, timeMs, Math.min(committedMs, timeMs));
    }

    const call = stage.call(isWrite ? put() : get(), { timeoutMs });
    const writes = new Set<number>();
    for (let step = 0; step < 40 && call.state === 'pending'; step++) {
      for (const sent of stage.take()) {
        const { readOnly, sequence, expiresAtMs } = sent.request;
        if (!readOnly) writes.add(sequence);
        if (!readOnly) expect(expiresAtMs).toBeLessThanOrEqual(committedMs + LIMITS.expiryDistanceMs);
        committedMs = BLOCK_TIME_MS + stage.nowMs;
        if (liars.includes(sent.replica)) stage.refuse([sent.replica], sent, lies % 2 ? 'EXPIRED' : 'TOO_EARLY', lie());
        else if (!sent.ordered) stage.refuse([sent.replica], sent, 'NEEDS_ORDER');
        else if (expiresAtMs < committedMs) stage.refuse([sent.replica], sent, 'EXPIRED');
        else if (expiresAtMs > committedMs + LIMITS.expiryDistanceMs) stage.refuse([sent.replica], sent, 'TOO_EARLY');
        else stage.reply([sent.replica], sent);
      }
      stage.advance(250);
    }
    expect([call.state, writes.size]).toEqual([2, Number(isWrite)]);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
