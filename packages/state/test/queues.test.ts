import { answerRead, STATE_LIMITS } from '@strongkv/state';
import { toByteString } from '@strongkv/wire';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SECTIONS } from '../src/rows/layout.js';
import { bytes, del, get, grant, grantLease, numbered, put, revokeLease, times, txn } from './commands.js';
import { ALICE, Machine, outcomesOf, pairs, testCluster, verdict } from './machine.js';
import { scaleLimits } from './scaled-limits.js';

const keyOf = (lease, name = 'q') => `${name}/${BigInt.asUintN(64, lease).toString(16)}`;
const join = (lease, name = 'q') => put(keyOf(lease, name), 'v', { lease });
const read = (lease, name = 'q') => ({ type: 'readQueue', name: bytes(name), lease });
const index = (lease, name = 'q') => ({ ...read(lease, name), type: 'indexQueue' });

function queueOf(length) {
  const machine = new Machine();
  // Each key sorts before those that came earlier, or after, but not in their order.
  const leases = times(length, (number) => BigInt(((number * 7919) % 10_007) + 1));
  machine.load([...leases.map((lease) => grantLease(lease)), ...leases.map((lease) => join(lease))]);
  return { machine, leases };
}

it.each([
  ['at once', {}],
  ['by later blocks', { eagerKeys: 0, sweepWork: 1 }],
])(
  'gives what a sorted list of the keys would, whatever happens to them, and leaves no row behind, swept %s',
  (_when, limits) => {
    scaleLimits(limits);
    const LEASES = [1n, 2n, 16n, 255n, -3n];
    const [lease, name] = [fc.constantFrom(...LEASES), fc.constantFrom('q', 'q', 'q', 'q/1')];
    const step = fc.oneof(
      { weight: 5, arbitrary: fc.tuple(lease, name).map((args) => [grantLease(args[0]), join(...args)]) },
      { weight: 3, arbitrary: name.map((each) => [index(0n, each)]) },
      lease.map((id) => [revokeLease(id)]),
      lease.map((id) => [del(keyOf(id))]),
      fc.tuple(lease, fc.constantFrom(0n, ...LEASES)).map(([id, other]) => [put(keyOf(id), 'w', { lease: other })]),
      lease.map((id) => [txn([], [join(id), put('undone', '', { lease: 99n })])]),
      fc.constant([del(['q/1', 'q/3'])]),
    );
    const blocks = fc.array(fc.tuple(fc.nat(4000), fc.array(step, { maxLength: 4 })), { minLength: 8, maxLength: 16 });
    const property = fc.property(blocks, (history) => {
      const machine = new Machine();
      for (const [afterMs, steps] of history) {
        machine.nowMs += afterMs;
        const queries = [0n, ...LEASES].map((id) => read(id));
        const all = get(['q/', 'q0'], { sortBy: 'BY_CREATE_REVISION' });
        const outcomes = outcomesOf(machine.block(machine.request([...steps.flat(), all, ...queries]))[0]);
        const [listed, first, ...others] = outcomes.slice(-queries.length - 1).map(({ result }) => result);
        const queue = listed.entries.filter((entry) => entry.lease && toByteString(entry.key) === keyOf(entry.lease));
        expect(first.entries).toEqual(queue.slice(0, 1));
        for (const [number, id] of LEASES.entries()) {
          const own = queue.findIndex((entry) => entry.lease === id);
          const expected = own < 0 ? [] : [queue[own - 1], queue[own]].filter(Boolean);
          expect(pairs(others[number])).toEqual(expected.map((entry) => `${keyOf(entry.lease)}=`));
        }
      }
      machine.wait(20_000);
      expect(machine.rows(SECTIONS.queueLinks)).toEqual([]);
    });
    fc.assert(property, { seed: 1, numRuns: 80 });
  },
);

it('takes the same work to read a queue, to join it and to leave it, whatever its length', () => {
  const workAt = (length) => {
    const { machine, leases } = queueOf(length);
    const lease = leases[length / 2];
    expect(machine.verdict(read(lease))).toBe('queue-not-indexed');
    expect(pairs(machine.run(index(lease)))).toEqual([`${keyOf(leases[length / 2 - 1])}=`, `${keyOf(lease)}=`]);
    const request = machine.request([read(lease), read(0n)]);
    const reading = machine.perform(answerRead(machine.cluster, machine.head, request)).work;
    machine.load([index(lease), grantLease(-1n), join(-1n), revokeLease(lease)]);
    return [reading, machine.work];
  };
  expect(workAt(2000)).toEqual(workAt(20));
});

it('reads a short queue without an index, and refuses to index more than a command may read', () => {
  const { machine, leases } = queueOf(STATE_LIMITS.unindexedQueueKeys);
  expect(pairs(machine.run(read(0n)))).toEqual([`${keyOf(leases[0])}=v`]);
  machine.load(
    times(40, (number) => put(`q/${numbered(number)}`, 'v'.repeat(1_000_000))),
    1,
  );
  expect(machine.verdict(index(0n))).toBe('read-too-large');
  expect(machine.rows(SECTIONS.queueLinks)).toEqual([]);
});

it('needs the right to read the whole queue, and to write it for an index', () => {
  const { machine } = queueOf(1);
  machine.load([grant(ALICE, 'READ', 'q/'), grant(ALICE, 'WRITE', 'w/'), grant(ALICE, 'WRITE', 'x/1')]);
  const commands = [read(0n), index(0n), index(0n, 'w'), read(0n, 'x'), read(0n, '')];
  const verdicts = commands.map((command) => verdict(machine.run(command, ALICE)));
  expect(verdicts).toEqual(['range', 'permission-denied', 'range', 'permission-denied', 'empty-key']);
});

it('charges a key of a queue no more than any other at feature version 1', () => {
  const workFor = (key) => {
    const machine = new Machine({ ...testCluster(), featureVersion: 1 });
    machine.load([grantLease(1n), put(key, '', { lease: 1n }), revokeLease(1n)]);
    return machine.work;
  };
  expect(workFor('q/1')).toEqual(workFor('q/2'));
});
