import { expect, it } from 'vitest';
import { ALL, bytes, compare, del, get, put, txn } from './commands.js';
import { Machine, pairs } from './machine.js';

it('makes one revision, in which reads see earlier writes and compares see none', () => {
  const machine = new Machine();
  machine.load([put('a', '1')]);
  const nested = txn([compare('a', 'VALUE', 'EQUAL', '1')], [put('b', 'saw 1')], [put('b', 'saw 2')]);
  const result = machine.run(txn([], [put('a', '2'), get('a'), get('a', { revision: 2 }), nested]));
  expect(result).toMatchObject({
    results: [{}, { entries: [{ value: bytes('2') }] }, { entries: [{ value: bytes('1') }] }, { succeeded: true }],
  });
  expect(pairs(machine.range())).toEqual(['a=2', 'b=saw 1']);
  expect(machine.head.revision).toBe(3);
});

it.each([
  [true, compare('absent', 'VERSION', 'EQUAL', 0)],
  [false, compare('absent', 'VALUE', 'EQUAL', '')],
  [false, compare('absent', 'VALUE', 'NOT_EQUAL', 'x')],
  [true, compare(ALL, 'MOD_REVISION', 'LESS', 4)],
  [false, compare(ALL, 'MOD_REVISION', 'LESS', 3)],
  [true, { ...compare('a', 'VERSION', 'GREATER', 0), number: -(2n ** 63n) }],
])('judges compare %# as %s', (succeeded, condition) => {
  const machine = new Machine();
  machine.load([put('a'), put('b')]);
  expect(machine.run(txn([condition], []))).toMatchObject({ succeeded });
});

it.each([
  ['duplicate-key', txn([], [put('a'), put('a')])],
  ['duplicate-key', txn([], [], [put('a'), del(ALL)])],
  ['duplicate-key', txn([], [txn([], [put('a')]), txn([], [], [del('a')])])],
  ['txn', txn([], [txn([], [put('a')], [put('a')])])],
  ['txn', txn([], [del('a'), del(ALL)], [put('a')])],
])('gives %s where case %# touches a key twice', (expected, command) => {
  expect(new Machine().verdict(command)).toBe(expected);
});
