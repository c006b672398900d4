import * as noble from '@noble/ed25519';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  ALGORITHMS,
  commitVote,
  consensus,
  DolevStrong,
  dolevStrong,
  ed25519Keyring,
  ed25519PublicKey,
  Graph,
  interactiveConsistency,
  majority,
  median,
  oral,
  simulate,
} from '../src/index.js';
import { createBroadcast } from '../src/lab/catalog.js';
import { canonicalText } from '../src/values.js';
import { chain, decided, scripted, signing } from './support/scripts.js';

test('DolevStrong extracts at most two values, each with the sender and one signer for each phase', () => {
  const rules = new DolevStrong<string>({ sender: 0, faults: 1, equals: Object.is });
  expect(rules.verdict()).toEqual({ type: 'sender-fault' });
  expect(rules.offer('a', new Set([1]), 1)).toBe(false);
  expect(rules.offer('a', new Set([0]), 2)).toBe(false);
  expect(rules.offer('a', new Set([0, 1, 2]), 3)).toBe(false);
  expect(rules.offer('a', new Set([0]), 1)).toBe(true);
  expect(rules.offer('a', new Set([0, 1]), 2)).toBe(false);
  expect(rules.verdict()).toEqual({ type: 'value', value: 'a' });
  expect(rules.offer('b', new Set([0, 1]), 2)).toBe(true);
  expect(rules.offer('c', new Set([0, 1]), 2)).toBe(false);
  expect(rules.verdict()).toEqual({ type: 'sender-fault' });
});

describe('signatures', () => {
  const secretKeys = [1, 2, 3].map((byte) => new Uint8Array(32).fill(byte));
  const publicKeys = secretKeys.map(ed25519PublicKey);
  const keyringOf = (id: number): ReturnType<typeof ed25519Keyring> =>
    ed25519Keyring(publicKeys, new Map([...secretKeys.entries()].slice(id, id + 1)));

  test('are Ed25519, as another library checks', async () => {
    const bytes = Uint8Array.of(1, 2, 3);
    const signature = keyringOf(0).sign(0, bytes);
    expect(await noble.verifyAsync(signature, bytes, await noble.getPublicKeyAsync(new Uint8Array(32).fill(1)))).toBe(
      true,
    );
    expect([0, 1, 9].map((id) => keyringOf(1).verify(id, bytes, signature))).toEqual([true, false, false]);
    expect(keyringOf(1).verify(0, bytes, signature.subarray(1))).toBe(false);
  });

  test('each processor needs only its own secret key', () => {
    const at = (id: number): ReturnType<typeof dolevStrong<string>> =>
      dolevStrong({ n: 3, t: 1, instance: '7', keyring: keyringOf(id) });
    const run = simulate({ ...at(0), start: (id, input) => at(id).start(id, input) }, ['a']);
    expect(decided(run)).toEqual({ 0: 'a', 1: 'a', 2: 'a' });
    expect(() => at(1).start(0, 'a')).toThrow("lacks processor 0's secret key");
    expect(() => ed25519Keyring(publicKeys.toReversed(), new Map(secretKeys.entries()))).toThrow('does not match');
  });

  test.for([
    ['from another instance', chain('b', [0, 2], 'earlier')],
    ['with another value', { ...chain('a', [0, 2]), value: 'b' }],
    ["with a traitor's signature for the sender's", { ...chain('b', [2, 2]), signers: [0, 2] }],
    ['with a signature missing', { ...chain('b', [0]), signers: [0, 2] }],
  ] as const)('a message %s is ignored', ([, message]) => {
    const run = simulate(dolevStrong(signing(3, 1)), ['a'], scripted([2], [], [{ from: 2, to: 1, message }]));
    expect(decided(run)).toEqual({ 0: 'a', 1: 'a' });
  });
});

describe('values', () => {
  const parameters = { ...signing<unknown>(4, 1), graph: Graph.complete(4) };

  test.for(ALGORITHMS)('%s carries any value from any sender', (algorithm) => {
    for (const value of [0, '', false, null, { at: new Date(0), ids: new Set([1n]), bytes: Uint8Array.of(7) }]) {
      const { protocol } = createBroadcast(algorithm, { ...parameters, sender: 2 }, []);
      const run = simulate(protocol, [undefined, undefined, value]);
      expect(Object.values(decided(run))).toEqual([value, value, value, value]);
      expect(run.transcript.flat().length).toBeLessThanOrEqual(protocol.messageBound);
    }
  });

  test.for(ALGORITHMS)('%s ignores messages with any field replaced by anything', (algorithm) => {
    const { protocol } = createBroadcast(algorithm, parameters, []);
    const junk = fc.oneof(
      fc.anything({ withBigInt: true, withNullPrototype: true }),
      fc.constant(() => 1),
    );
    const property = fc.property(junk, fc.nat(), (value, field) => {
      const spoil = (message: unknown): unknown => {
        const fields = Object.keys(Object(message));
        const name = fields[field % (fields.length + 1)];
        return name === undefined ? value : { ...Object(message), [name]: value };
      };
      const run = simulate(protocol, ['a'], {
        traitors: [1],
        act: (_, __, honest) => honest.map((envelope) => ({ ...envelope, message: spoil(envelope.message) })),
      });
      expect(decided(run)).toEqual({ 0: 'a', 2: 'a', 3: 'a' });
    });
    fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test('the default encoding tells values apart, and ignores the order of keys', () => {
    const values = [
      1,
      '1',
      1n,
      [1],
      [[1]],
      [],
      [undefined],
      {},
      { 1: 1 },
      0,
      -0,
      null,
      'null',
      'a,b',
      ['a', 'b'],
      new Set([1]),
      Uint8Array.of(1),
      new Map([[1, 1]]),
    ];
    expect(new Set(values.map(canonicalText)).size).toBe(values.length);
    expect(canonicalText({ a: 1, b: 2 })).toBe(canonicalText({ b: 2, a: 1 }));
  });

  test('a class needs an encoding of its own', () => {
    const url = new URL('https://example.com/');
    expect(() => oral({ n: 4, t: 1 }).start(0, url)).toThrow('pass an `encode` function');
    expect(decided(simulate(oral<URL>({ n: 4, t: 1, encode: (value) => value.href }), [url]))[3]).toBe(url);
  });
});

describe('on top of a broadcast', () => {
  const from = <Value>(sender: number): ReturnType<typeof oral<Value>> => oral({ n: 4, t: 1, sender });

  test('all get the same vector, with a gap for a silent processor', () => {
    const { decisions } = simulate(interactiveConsistency(from), ['a', 'b', 'c', 'd'], scripted([2]));
    expect([...decisions.values()]).toEqual(Array(3).fill(['a', 'b', undefined, 'd']));
  });

  test.for([
    [1e9, 21],
    [-1e9, 20],
    [Number.NaN, 21],
  ])('a sensor that reads %d leaves the median at %d', ([wild, expected]) => {
    const { decisions } = simulate(consensus(from<number>, median()), [22, wild, 20, 21]);
    expect([...decisions.values()]).toEqual(Array(4).fill(expected));
  });

  test('a majority is more than half of all entries', () => {
    expect(majority()(['a', 'a', 'b'])).toBe('a');
    expect(majority()(['a', 'a', undefined, 'b'])).toBeUndefined();
    expect(median()([undefined, undefined, 5])).toBeUndefined();
  });

  test('all commit only if all vote yes', () => {
    const outcomes = (votes: boolean[], traitors: number[] = []): string[] => [
      ...new Set(simulate(commitVote(from<boolean>), votes, scripted(traitors)).decisions.values()),
    ];
    expect(outcomes([true, true, true, true])).toEqual(['commit']);
    expect(outcomes([true, false, true, true])).toEqual(['abort']);
    expect(outcomes([true, true, true, true], [3])).toEqual(['abort']);
  });
});
