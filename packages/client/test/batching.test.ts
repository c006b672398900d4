import { type Command, featureVersionFor, type Operation, type Outcome, requestBytesAt } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { BATCH_BYTES, encodeCommand } from '../src/core/requests/encode.js';
import { aborted } from '../src/errors.js';
import { CLIENT_LIMITS } from '../src/limits.js';
import { at } from './support/members.js';
import { get, put, type Sent, Stage } from './support/stage.js';

const sizesOf = (sent: Sent[]): number[] => sent.map(({ request }) => request.commands.length);
const txn = (success: Command[]): Command => ({
  type: 'txn',
  compare: [],
  success: success as Operation[],
  failure: [],
});
const nested = (depth: number): Command => (depth === 0 ? get() : txn([nested(depth - 1)]));

test('the calls of one tick share a request, and each gets its own outcome', () => {
  const stage = new Stage(1);
  const calls = ['a', 'b', 'c'].map((key) => stage.call(put(key)));
  const sent = stage.take();
  expect(sizesOf(sent)).toEqual([3]);
  stage.reply([0], at(sent, 0), { outcomes: [5, 6, 7].map((revision) => ({ revision, result: { type: 'done' } })) });
  expect(calls.map(({ state }) => state)).toEqual([5, 6, 7]);
});

test('reads, writes and calls that want a receipt travel apart', () => {
  const stage = new Stage(1);
  for (const command of [put('a'), get('a'), put('b'), get('b')]) stage.call(command);
  stage.call(put('c'), { alone: true });
  stage.call(put('d'));
  const sent = stage.take();
  expect(sizesOf(sent)).toEqual([2, 1, 1, 2]);
  expect(sent.map(({ request }) => request.readOnly)).toEqual([false, false, false, true]);
});

test('calls gather while the window is full, but neither a renewal nor a revocation waits behind them', () => {
  const stage = new Stage(1);
  const flying = Array.from({ length: CLIENT_LIMITS.windowRequests }, () => stage.start(put())[1]);
  for (let call = 0; call < 5; call++) {
    stage.call(put());
    expect(stage.take()).toEqual([]);
  }
  expect(stage.start({ type: 'renewLease', id: 1n })[1].request.commands).toHaveLength(1);
  expect(stage.start({ type: 'revoke', publicKey: new Uint8Array(32) })[1].request.commands).toHaveLength(1);
  stage.reply([0], at(flying, 0));
  expect(sizesOf(stage.take())).toEqual([5]);
});

test('a request releases the results below the oldest write that is outstanding', () => {
  const stage = new Stage(1);
  const [[, first], [, second]] = [stage.start(put()), stage.start(put())];
  stage.reply([0], second);
  const [, third] = stage.start(put());
  stage.reply([0], first);
  const [, fourth] = stage.start(put());
  expect([first, second, third, fourth].map(({ request }) => request.releaseBelow)).toEqual([1, 1, 1, 3]);
});

test('a skipped command goes into a new request, and has surely not run until then', () => {
  const stage = new Stage(1);
  const calls = ['a', 'b', 'c'].map((key) => stage.call(put(key)));
  const skipped: Outcome = { revision: 2, result: { type: 'skipped' } };
  stage.reply([0], at(stage.take(), 0), { outcomes: [{ revision: 2, result: { type: 'done' } }, skipped, skipped] });
  stage.core.cancel(at(calls, 2).call, aborted(undefined));
  const next = at(stage.take(), 0);
  expect(next.request).toMatchObject({ sequence: 2, commands: [put('b')].map(({ type }) => ({ type })) });
  stage.reply([0], next, { revision: 3 });
  expect(calls.map(({ state }) => state)).toEqual([2, 3, 'UNAVAILABLE']);
});

test('a buffer that changes after the call does not change what is written', () => {
  const stage = new Stage(1);
  const value = Buffer.from('before');
  stage.call(put('k', value));
  value.fill(0);
  expect(at(stage.take(), 0).request.commands).toMatchObject([{ value: Buffer.from('before') }]);
});

test.each<[string, number, Command, number[]]>([
  ['commands', 1500, put(), [1024, 476]],
  ['operations', 20, txn(Array(128).fill(put())), [15, 5]],
  ['bytes', 3, put('k', new Uint8Array(600_000)), [2, 1]],
])('a batch ends at the limit on %s', (_, count, command, sizes) => {
  const stage = new Stage(1);
  for (let call = 0; call < count; call++) stage.call(command);
  expect(sizesOf(stage.take())).toEqual(sizes);
});

test.each([
  [1, 1_572_864],
  [2, 1_605_632],
])(
  'at feature version %i, a replica accepts the largest and the deepest command that pass the checks',
  (featureVersion, limit) => {
    const overhead =
      encodeCommand(put('k', new Uint8Array(100_000))).weight - 100_000 + requestBytesAt(1) - BATCH_BYTES;
    const largest = (extra: number): Command => put('k', new Uint8Array(limit - overhead + extra));
    const stage = new Stage(1, { featureVersion });
    const { request } = stage.start(largest(0))[1];
    expect([request.signed.payload.length > limit - 64, featureVersionFor(request)]).toEqual([true, featureVersion]);
    expect(() => stage.call(largest(1))).toThrow(`requestBytes (${limit})`);
    expect(stage.start(nested(16))[1].request.operations).toBe(17);
  },
);

test.each<[RegExp, Command]>([
  [/txnDepth \(16\)/, nested(17)],
  [/txnOperations \(128\)/, txn(Array(129).fill(get()))],
  [/requestOperations \(2048\)/, txn(Array(16).fill(txn(Array(128).fill(get()))))],
  [/revision must be a whole number/, { type: 'compact', revision: Number.NaN }],
  [/ttlMs must be a whole number/, { type: 'grantLease', id: 0n, ttlMs: -1 }],
  [/64-bit/, { type: 'renewLease', id: 2n ** 63n }],
  [/32 bytes/, { type: 'revoke', publicKey: new Uint8Array(31) }],
])('a command that a replica would hang up on is refused: %s', (message, command) => {
  const stage = new Stage(1);
  expect(() => stage.call(command)).toThrow(message);
  expect(stage.take()).toEqual([]);
});

test('the queue refuses past its limit, and has room again when a call leaves it', () => {
  const stage = new Stage(1, { up: [] });
  const command = put();
  const calls = Array.from({ length: CLIENT_LIMITS.waitingCalls }, () => stage.call(command));
  expect(() => stage.call(command)).toThrow(/waitingCalls \(100000\)/);
  stage.core.cancel(at(calls, 7).call, aborted(undefined));
  expect(stage.call(command).state).toBe('pending');
});
