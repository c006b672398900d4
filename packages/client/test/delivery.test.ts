import { LIMITS, StrongKvError } from '@strongkv/wire';
import { describe, expect, test } from 'vitest';
import { aborted } from '../src/errors.js';
import { at } from './support/members.js';
import { BLOCK_TIME_MS, get, put, type Sent, Stage } from './support/stage.js';

const DAY_MS = 86_400_000;
const REJECTION = new StrongKvError('UNAUTHENTICATED', 'it does not know this key');
const replicasOf = (sent: Sent[]): number[] => sent.map(({ replica }) => replica);

describe('resending', () => {
  test('sends the same bytes to the replicas whose replies were lost', () => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(put());
    stage.reply([0], sent);
    stage.advance(1000);
    const again = stage.take();
    expect(again).toEqual([1, 2].map((replica) => ({ ...sent, replica })));
    stage.reply([2], sent);
    stage.advance(DAY_MS);
    expect([call.state, stage.take()]).toEqual([2, []]);
  });

  test('backs off from a busy replica, and leaves the others alone', () => {
    const stage = new Stage(3);
    const [, sent] = stage.start(put());
    for (const delayMs of [10, 20, 40, 80]) {
      stage.refuse([1], sent, 'BUSY');
      stage.advance(delayMs - 1);
      expect(stage.take()).toEqual([]);
      stage.advance(1);
      expect(stage.take()).toEqual([{ ...sent, replica: 1 }]);
    }
  });

  test('starts a new link with what is outstanding', () => {
    const stage = new Stage(3, { up: [0, 1] });
    const [, sent] = stage.start(put());
    stage.linkUp(2);
    expect(stage.take()).toEqual([{ ...sent, replica: 2 }]);
  });

  test.each(['BUSY', 'EXPIRED', 'TOO_EARLY', 'RELEASED'] as const)('never signs a write anew after %s', (reason) => {
    const stage = new Stage(3);
    const [call, sent] = stage.start(put());
    stage.refuse([0, 1, 2], sent, reason);
    stage.advance(5000);
    expect(new Set(stage.take().map(({ request }) => request.sequence))).toEqual(new Set([sent.request.sequence]));
    stage.reply([0, 1], sent);
    expect(call.state).toBe(2);
  });

  test('signs an expired read anew, by the corrected clock', () => {
    const stage = new Stage(3, { up: [0, 1] });
    const [, sent] = stage.start(get());
    stage.refuse([0, 1], sent, 'EXPIRED', DAY_MS);
    expect(at(stage.take(), 0).request.expiresAtMs).toBe(sent.request.expiresAtMs + DAY_MS);
  });
});

describe('a call without a result', () => {
  test('is UNAVAILABLE if it never left, and names the unreachable replicas', () => {
    const stage = new Stage(3, { up: [0] });
    stage.core.linkDown(1, new Error('connection refused'));
    const call = stage.call(put());
    stage.advance(9999);
    expect(call.state).toBe('pending');
    stage.advance(1);
    expect(call.state).toBe('UNAVAILABLE');
    expect(call.error?.message).toMatch(/replica-1 \(127.0.0.1:7001\): connection refused; replica-2 .* not answered/);
    stage.linkUp(1);
    expect(stage.take()).toEqual([]);
  });

  test.each(['timeout', 'aborted', 'closed'])('is OUTCOME_UNKNOWN only for a write that left (%s)', (reason) => {
    const stage = new Stage(3);
    const calls = [stage.start(put())[0], stage.start(get())[0]];
    if (reason === 'timeout') stage.advance(10_000);
    else if (reason === 'closed') stage.core.close();
    else for (const { call } of calls) stage.core.cancel(call, aborted('enough'));
    expect(calls.map(({ state }) => state)).toEqual(['OUTCOME_UNKNOWN', 'UNAVAILABLE']);
    expect(calls.map(({ error }) => error?.reason)).toEqual([reason, reason]);
  });

  test('leaves the other calls of its request running', () => {
    const stage = new Stage(1);
    const hasty = stage.call(put('a'), { timeoutMs: 50 });
    const [patient, sent] = stage.start(put('b'));
    stage.advance(100);
    stage.reply([0], sent);
    expect([hasty.state, patient.state]).toEqual(['OUTCOME_UNKNOWN', 2]);
  });

  test('ends with its request if it is a write, and goes on if it is a read', () => {
    const stage = new Stage(1);
    const calls = [put(), get()].map((command) => stage.call(command, { timeoutMs: Infinity }));
    stage.advance(LIMITS.expiryDistanceMs);
    expect(calls.map(({ state }) => state)).toEqual(['OUTCOME_UNKNOWN', 'pending']);
  });
});

describe('a key that is turned away', () => {
  test('is UNAUTHENTICATED at once, but not on the word of one replica', () => {
    const stage = new Stage(3, { up: [] });
    const call = stage.call(put());
    stage.core.linkDown(0, REJECTION);
    stage.advance(1000);
    expect(call.state).toBe('pending');
    stage.core.linkDown(1, REJECTION);
    const later = stage.call(get());
    stage.advance(0);
    expect([call.state, later.state]).toEqual(['UNAUTHENTICATED', 'UNAUTHENTICATED']);
  });

  test('waits for the majority that may already have its grant', () => {
    const stage = new Stage(7, { faults: 2, up: [] });
    const call = stage.call(put());
    for (const replica of [0, 1, 2]) stage.core.linkDown(replica, REJECTION);
    for (const replica of [3, 4, 5, 6]) stage.linkUp(replica);
    stage.reply([3, 4, 5, 6], at(stage.take(), 0));
    expect(call.state).toBe(2);
  });

  test('on reconnecting says nothing of a write that had left', () => {
    const stage = new Stage(3);
    const [call] = stage.start(put());
    for (const replica of [0, 1]) stage.core.linkDown(replica, REJECTION);
    expect(call.state).toBe('OUTCOME_UNKNOWN');
  });

  test('after a revocation fails a write, unless a replica says that it ran', () => {
    const stage = new Stage(3);
    const [[refused, first], [disputed, second]] = [stage.start(put()), stage.start(put())];
    stage.reply([2], second);
    stage.refuse([0], first, 'UNKNOWN_KEY');
    expect(refused.state).toBe('pending');
    stage.refuse([1], first, 'UNKNOWN_KEY');
    stage.refuse([0, 1], second, 'UNKNOWN_KEY');
    expect([refused.state, disputed.state]).toEqual(['UNAUTHENTICATED', 'pending']);
  });
});

describe('expiry', () => {
  test.each([DAY_MS, -DAY_MS])('is not moved by a liar whose clock is off by %i ms', (errorMs) => {
    const stage = new Stage(3, { up: [0] });
    stage.linkUp(1, errorMs);
    stage.linkUp(2);
    const [, probe] = stage.start(put());
    stage.reply([0, 2], probe);
    const sent = stage.take();
    expect(replicasOf(sent)).toEqual([0, 1, 2]);
    expect(at(sent, 0).request).toMatchObject({ readOnly: false, expiresAtMs: BLOCK_TIME_MS + 10_000 + 3200 });
  });

  test('stays within what replicas accept, even if they misjudge the time a little', () => {
    const [, { request }] = new Stage(3).start(put(), { timeoutMs: DAY_MS });
    expect(request.expiresAtMs).toBe(BLOCK_TIME_MS + LIMITS.expiryDistanceMs - 3200);
  });

  test('is the stated cause when the clocks of a bare majority disagree', () => {
    const stage = new Stage(3, { up: [0] });
    stage.linkUp(1, DAY_MS);
    const call = stage.call(put());
    stage.advance(10_000);
    expect(call.error).toMatchObject({ code: 'UNAVAILABLE', reason: 'clocks-disagree' });
  });
});
