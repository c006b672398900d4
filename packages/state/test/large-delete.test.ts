// What the model cannot show: how much a block does, and the limits. Here 100 keys make a delete large.

import { loadHead } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import { type Command, toByteString } from '@strongkv/wire';
import { beforeEach, expect, it } from 'vitest';
import { entryWeight, isOverDeleteWeight } from '../src/kv/entry-sizes.js';
import { STATE_LIMITS } from '../src/limits.js';
import { SECTIONS } from '../src/rows/layout.js';
import {
  ALL,
  compact,
  compare,
  del,
  get,
  grant,
  grantLease,
  inspectLease,
  type Keys,
  numbered,
  put,
  revokeLease,
  times,
  txn,
} from './commands.js';
import { watchedSpans } from './events.js';
import { ALICE, Machine, outcomesOf, pairs, testCluster, verdict } from './machine.js';
import { scaleLimits } from './scaled-limits.js';

const KEYS = 2000;
const PREFIX: Keys = ['k', 'l'];

beforeEach(() => scaleLimits({ eagerKeys: 100, partChanges: 50, sweepWork: 800, upkeepWork: 800, pageWork: 1000 }));

function filled(options: Parameters<typeof put>[2] = {}, machine = new Machine()): Machine {
  machine.load([grantLease(1n), put('z', 'kept'), ...times(KEYS, (index) => put(numbered(index), 'v', options))]);
  return machine;
}

const verdictsOf = (machine: Machine, ...commands: Command[]): string[] =>
  outcomesOf(machine.block(machine.request(commands))[0]).map(({ result }) => verdict(result));

/** Runs the blocks that are due, and gives the most rows that one wrote. */
function largestDueBlock(machine: Machine): number {
  let rows = 0;
  while ((machine.head.dueAtMs ?? Infinity) <= machine.nowMs) {
    machine.head = runNow(loadHead(), machine.store);
    machine.block();
    rows = Math.max(rows, machine.writes.size);
  }
  return rows;
}

it.each<[string, bigint, (machine: Machine) => unknown]>([
  ['a range', 0n, (machine) => machine.run(del(PREFIX))],
  ['a revoked lease', 1n, (machine) => machine.run(revokeLease(1n))],
  [
    'an expired lease',
    1n,
    (machine) => {
      machine.nowMs += 10_000;
      machine.block();
    },
  ],
])('%s goes in one revision, and no block writes more than a share of it', (_what, lease, end) => {
  const machine = filled({ lease });
  const { revision } = machine.head;
  end(machine);
  expect(machine.head.revision).toBe(revision + 1);
  expect(machine.writes.size).toBeLessThan(KEYS / 4);
  const last = numbered(KEYS - 1);
  expect([get(last), get(last, { revision })].map((each) => machine.range(each).count)).toEqual([0, 1]);
  const events = machine.perform(watchedSpans(machine.head, ALL, revision + 1)).flat();
  expect(events.map(({ previous }) => previous && toByteString(previous.key))).toEqual(times(KEYS, numbered));

  expect(largestDueBlock(machine)).toBeLessThan(KEYS / 4);
  expect(machine.rows(SECTIONS.entries)).toHaveLength(1);
  expect(machine.rows(SECTIONS.versions)).toHaveLength(KEYS);
  machine.load([put('z', 'again'), compact(revision + 2)]);
  expect(largestDueBlock(machine)).toBeLessThan(KEYS / 4);
  expect(machine.head.historyBytes).toBe(0);
  for (const section of ['versions', 'tombstones', 'revisionParts', 'leaseKeys']) {
    expect(machine.rows(SECTIONS[section])).toEqual([]);
  }
});

it('a watch of one key reads one part of a large revision, and a watch beside it none', () => {
  const machine = filled();
  machine.run(del(PREFIX));
  const partsReadBy = (keys: Keys): number => {
    let parts = 0;
    const get = (key: string) => {
      if (key.startsWith(SECTIONS.revisionParts)) parts++;
      return machine.store.get(key);
    };
    runNow(watchedSpans(machine.head, keys, machine.head.revision), { get });
    return parts;
  };
  expect([numbered(1234), 'z'].map(partsReadBy)).toEqual([1, 0]);
});

it('reads jump over a deleted range, in the same transaction too', () => {
  const machine = filled();
  expect(machine.run(txn([], [del(PREFIX), del(PREFIX), get(ALL, { reverse: true })]))).toMatchObject({
    results: [{ deleted: KEYS }, { deleted: 0 }, { count: 1 }],
  });
  expect(pairs(machine.range())).toEqual(['z=kept']);
  expect(machine.head.pendingDeletes).toHaveLength(1);
});

it.each<[string, Command, Parameters<typeof scaleLimits>[0]]>([
  ['steps over many of its entries', txn([compare(PREFIX, 'VERSION', 'LESS', 2)], []), {}],
  [
    'writes over many of its bytes',
    txn(
      [],
      times(20, (index) => put(numbered(KEYS - 1 - index))),
    ),
    { changeWeight: 100 },
  ],
  ['needs their room in a lease', put('new', '', { lease: 1n }), { leaseKeys: 500 }],
  ['is one large delete too many', del(['y', 'z']), { pendingDeletes: 1 }],
])('a command that %s waits for the sweep, and holds up no other', (_what, command, limits) => {
  const machine = filled({ lease: 1n });
  machine.load([...times(101, (index) => put(`y${index}`)), del(PREFIX), put(numbered(1500))]);
  scaleLimits(limits);
  expect(verdictsOf(machine, command, put('other'))).toEqual(['skipped', 'put']);
  largestDueBlock(machine);
  expect(machine.verdict(command)).toBe(command.type);
});

it.each<[string, Command, Parameters<typeof scaleLimits>[0]]>([
  ['change-too-large', del(ALL), { deleteKeys: KEYS }],
  ['change-too-large', del(ALL), { deleteWeight: KEYS * (4 * numbered(0).length + 1 + 100), deleteWeightPerKey: 100 }],
  ['change-too-large', txn([], [del(['k', numbered(500)]), del([numbered(500), 'l'])]), { pendingDeletes: 1 }],
  ['no-space', txn([], [del(PREFIX), put('large', 'v'.repeat(500_000))]), {}],
])('one that fails with %s leaves no trace, and a smaller one passes', (reason, command, limits) => {
  const machine = filled({}, new Machine(testCluster(500_000)));
  const { revision, usedBytes, formatVersion } = machine.head;
  scaleLimits(limits);
  expect(verdictsOf(machine, command, put('z', 'kept'))).toEqual([reason, 'put']);
  expect(machine.head).toMatchObject({ revision: revision + 1, formatVersion, pendingDeletes: [] });
  expect(machine.head.usedBytes - usedBytes).toBeLessThan(200);
  expect(machine.rows(SECTIONS.revisionParts)).toEqual([]);
  expect(machine.run(del(PREFIX))).toMatchObject({ deleted: KEYS });
});

it.each([
  [200_000, 256],
  [50_000, 5300],
  [256, 1024 * 1024],
])('%i values of %i bytes are within the real limits', (keys, valueBytes) => {
  const weight = keys * entryWeight({ key: new Uint8Array(32), value: new Uint8Array(valueBytes) });
  expect([
    keys <= STATE_LIMITS.deleteKeys,
    isOverDeleteWeight({ keys, weight }, STATE_LIMITS.deleteWeightPerKey),
  ]).toEqual([true, false]);
});

it('finding the keys to delete does not count as reading, but going over them again does', () => {
  scaleLimits({ commandWork: 2000 });
  const few: Keys = ['k', numbered(100)];
  const machine = filled();
  expect(
    machine.verdict(
      txn(
        [],
        times(20, () => del(few)),
      ),
    ),
  ).toBe('read-too-large');
  expect(machine.run(del(PREFIX))).toMatchObject({ deleted: KEYS });
});

it('a large lease is revoked only with the right to all its live keys, and its id is free at once', () => {
  const machine = new Machine();
  machine.run(grant(ALICE, 'WRITE', 'k'));
  machine.run(grantLease(1n), ALICE);
  machine.load([...times(KEYS, numbered), 'z'].map((key) => put(key, '', { lease: 1n })));
  expect(machine.verdict(revokeLease(1n), ALICE)).toBe('permission-denied');
  machine.run(del([numbered(1000), '\0']));
  expect(machine.verdict(revokeLease(1n), ALICE)).toBe('done');
  machine.load([grantLease(1n), put('new', '', { lease: 1n })]);
  expect(machine.run(inspectLease(1n)).keys.map(toByteString)).toEqual(['new']);
  expect(machine.head.pendingDeletes).not.toEqual([]);
});

it('moves the state to a format that the first release refuses', () => {
  const machine = filled();
  expect(machine.head.formatVersion).toBe(1);
  machine.run(del(PREFIX));
  expect([machine, machine.restored()].map(({ head }) => head.formatVersion)).toEqual([2, 2]);
});

it('a restore with a bump has the live keys alone, and compacts all before its first revision', () => {
  const old = filled();
  old.load([put('a', 'first'), put('a', 'second'), del(PREFIX)]);
  const first = old.head.revision + 1000;
  const machine = old.restored(1000);
  expect(machine.head).toMatchObject({ revision: first, compactRevision: first, historyBytes: 0 });
  expect(pairs(machine.range(get(ALL, { limit: 1 })))).toEqual(['a=second']);
  expect(machine.verdict(get('a', { revision: first - 1 }))).toBe('compacted');
  machine.run(put('a', 'third'));
  const events = machine.perform(watchedSpans(machine.head, ALL, first)).flat();
  expect(events).toMatchObject([{ entry: { modRevision: first + 1, version: 3 }, previous: { version: 2 } }]);

  machine.load([del(ALL), revokeLease(1n), compact(first + 2)]);
  machine.wait(0);
  expect(machine.head).toMatchObject({ usedBytes: 0, pendingDeletes: [] });
  for (const section of ['entries', 'versions', 'tombstones', 'revisionParts'])
    expect(machine.rows(SECTIONS[section])).toEqual([]);
  expect(machine.rows(SECTIONS.revisions)).toHaveLength(1);
  expect(() => old.restored(2 ** 52)).toThrow(/cannot be raised/);
});
