import { MemoryStore, runToEnd, type Task } from '@strongkv/storage';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { executionDigest } from '../src/execution/digest.js';
import { Cursor } from '../src/rows/cursor.js';
import { PendingState } from '../src/rows/pending-state.js';
import { Machine } from './machine.js';

function* drain(cursor: Cursor): Task<[string, number][]> {
  const rows: [string, number][] = [];
  for (let row = yield* cursor.next(); row; row = yield* cursor.next()) rows.push([row.key, row.value.length]);
  return rows;
}

it('scans the store and the writes over it as one, wherever the chunks are cut', () => {
  const key = fc.nat(999).map((number) => `sk${number}`);
  const value = fc.constantFrom(...[0, 1, 2, 9000].map((length) => new Uint8Array(length)));
  const writes = fc.array(fc.tuple(key, fc.option(value, { nil: undefined, freq: 2 })), {
    maxLength: 700,
    size: 'max',
  });
  const options = fc.record({ reverse: fc.boolean(), expected: fc.integer({ min: 1, max: 300 }) });
  const { head } = new Machine();
  const property = fc.property(writes, fc.tuple(writes, writes), key, options, (stored, rounds, from, how) => {
    const truth = new Map(stored);
    const store = new MemoryStore({ initialRows: truth });
    const draft = new PendingState(head);
    for (const round of rounds) {
      for (const [name, bytes] of round) {
        draft.set(name, bytes);
        truth.set(name, bytes);
      }
      const names = [...truth.keys()].filter((name) => name >= from && name < 'sk9' && truth.get(name)).sort();
      const expected = (how.reverse ? names.reverse() : names).map((name) => [name, truth.get(name)?.length]);
      expect(runToEnd(drain(new Cursor(draft, { from, to: 'sk9' }, how)), store)).toEqual(expected);
    }
  });
  fc.assert(property, { seed: 3, numRuns: 100 });
});

it('has a digest that depends on each of its inputs, but not on the order of the writes', () => {
  const [none, one, a, b] = [new Uint8Array(), Uint8Array.of(1), new Uint8Array(32), new Uint8Array(32).fill(1)];
  const rows = (...entries: [string, Uint8Array | undefined][]): Map<string, Uint8Array | undefined> =>
    new Map(entries);
  const digests = [
    executionDigest(a, a, [], rows()),
    executionDigest(b, a, [], rows()),
    executionDigest(a, b, [], rows()),
    executionDigest(a, a, [{ type: 'refusal', reason: 'BUSY' }], rows()),
    executionDigest(a, a, [{ type: 'refusal', reason: 'EXPIRED' }], rows()),
    executionDigest(a, a, [{ type: 'answer', height: 1, outcomes: none }], rows()),
    executionDigest(a, a, [{ type: 'answer', height: 2, outcomes: none }], rows()),
    executionDigest(a, a, [{ type: 'answer', height: 1, outcomes: one }], rows()),
    executionDigest(a, a, [], rows(['k', undefined])),
    executionDigest(a, a, [], rows(['k', none])),
    executionDigest(a, a, [], rows(['k', one])),
    executionDigest(a, a, [], rows(['k\x01', none])),
  ];
  expect(new Set(digests.map(String)).size).toBe(digests.length);
  const [first, second] = [rows(['j', one], ['k', none]), rows(['k', none], ['j', one])];
  expect(executionDigest(a, a, [], first)).toEqual(executionDigest(a, a, [], second));
});
