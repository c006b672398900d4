import { type KeyRange, LIMITS, type Range, type RangeResult } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { ALL, compare, del, get, numbered, put, times, txn } from './commands.js';
import { Machine, outcomesOf, pairs, verdict } from './machine.js';

function pages(machine: Machine, options: Partial<Range>): RangeResult[] {
  const results = [machine.range(get(ALL, options))];
  for (let range: KeyRange | undefined = results[0]?.rest; range; range = results.at(-1)?.rest) {
    results.push(machine.range(get(ALL, { ...options, range })));
  }
  return results;
}

function withLargeValues(count: number): Machine {
  const machine = new Machine();
  machine.load(
    times(count, (index) => put(numbered(index), 'v'.repeat(700_000))),
    2,
  );
  return machine;
}

describe('paging', () => {
  it.each([false, true])('visits each key once at one revision (reverse: %s)', (reverse) => {
    const machine = new Machine();
    const keys = ['\0', '\0\0', 'a', 'a\0', 'b', 'k'.repeat(LIMITS.keyBytes), '\xff'];
    machine.load(keys.map((key) => put(key, 'old')));
    const { revision } = machine.head;
    machine.load([del('a'), put('b', 'new'), put('c', 'new'), del('\xff'), put('\xff', 'new')]);
    const expected = (reverse ? keys.toReversed() : keys).map((key) => [`${key}=old`]);
    expect(pages(machine, { limit: 1, reverse, revision }).map(pairs)).toEqual(expected);
  });

  it('ends a page by size, and always fits the largest entry', () => {
    const machine = withLargeValues(3);
    const key = 'z'.repeat(LIMITS.keyBytes);
    machine.load([put(key, 'v'.repeat(LIMITS.requestBytes - LIMITS.keyBytes - 200))]);
    expect(pages(machine, {}).map(({ count }) => count)).toEqual([1, 1, 1, 1]);
    expect(pages(machine, { keysOnly: true }).map(({ count }) => count)).toEqual([4]);
    expect(machine.verdict(put(key, '', { wantPrevious: true }))).toBe('put');
  });

  it('ends a page by work among deleted keys, which a current read never meets', () => {
    const machine = new Machine();
    machine.load([put('z', 'kept')]);
    machine.load(times(2000, (index) => put(numbered(index))));
    const { revision } = machine.head;
    machine.load([del(['k', 'l'])]);
    const counts = pages(machine, { revision, countOnly: true }).map(({ count }) => count);
    expect(counts.length).toBeGreaterThan(1);
    expect(counts.reduce((a, b) => a + b)).toBe(2001);
    expect(pages(machine, {}).map(pairs)).toEqual([['z=kept']]);
  });
});

describe('what cannot be paged', () => {
  const machine = withLargeValues(50);
  const three = [numbered(0), numbered(3)] as const;

  it.each([
    ['result-too-large', 'a range in a transaction', txn([], [put('new'), get(three)])],
    ['result-too-large', 'another order', get(three, { sortBy: 'BY_VERSION' })],
    ['result-too-large', 'previous values', del(three, { wantPrevious: true })],
    ['read-too-large', 'a sort of too much', get(ALL, { sortBy: 'BY_VALUE', limit: 1 })],
    ['read-too-large', 'a compare of too much', txn([compare(ALL, 'VERSION', 'EQUAL', 1)], [])],
    [
      'change-too-large',
      'overwriting too much',
      txn(
        [],
        times(50, (index) => put(numbered(index))),
      ),
    ],
  ])('is refused whole with %s: %s', (reason, _what, command) => {
    const { revision, usedBytes } = machine.head;
    expect(machine.run(command)).toMatchObject({ code: 'TOO_LARGE', reason });
    expect(machine.head).toMatchObject({ revision, usedBytes });
    expect(machine.range(get(['new', '\0'])).count).toBe(0);
  });

  it('skips the commands after a full reply, and refuses the requests after a full block', () => {
    const [response] = machine.block(machine.request([get(numbered(0)), get(numbered(1)), put('new')]));
    expect(outcomesOf(response).map(({ result }) => verdict(result))).toEqual(['range', 'range', 'skipped']);

    const last = machine.request([put('after')]);
    const responses = machine.block(...times(12, () => machine.request([get(numbered(0))])), last);
    expect(responses.map((each) => each.type === 'refusal' && each.reason)).toEqual([
      ...times(12, () => false),
      'BLOCK_FULL',
    ]);
    expect(outcomesOf(machine.block(last)[0])).toMatchObject([{ result: { type: 'put' } }]);
  });

  it('does the same after much reading with small results', () => {
    const count = get(ALL, { countOnly: true });
    const responses = machine.block(...times(3, () => machine.request([count, count, count])));
    expect(outcomesOf(responses[0]).map(({ result }) => verdict(result))).toEqual(['range', 'range', 'skipped']);
    expect(responses[2]).toEqual({ type: 'refusal', reason: 'BLOCK_FULL' });
  });
});

it('runs a full block of ordinary overwrites without skipping any', () => {
  const machine = new Machine();
  const puts = times(LIMITS.requestCommands, (index) => put(numbered(index), 'v'.repeat(450)));
  const responses = machine.block(...times(LIMITS.blockOperations / puts.length, () => machine.request(puts)));
  expect(responses.flatMap(outcomesOf).filter(({ result }) => result.type === 'put')).toHaveLength(
    LIMITS.blockOperations,
  );
});
