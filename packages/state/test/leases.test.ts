import { STATE_LIMITS } from '@strongkv/state';
import { expect, it } from 'vitest';
import { bytes, del, grantLease, inspectLease, numbered, put, renewLease, revokeLease, times } from './commands.js';
import { Machine, outcomesOf, pairs, testCluster, verdict } from './machine.js';
import { scaleLimits } from './scaled-limits.js';

it('expires on an idle cluster, on time, with all its keys in one revision', () => {
  const machine = new Machine();
  machine.load([grantLease(-5n), ...['a', 'b', 'moved'].map((key) => put(key, '', { lease: -5n })), put('moved')]);
  expect(machine.wait(6000)).toBe(0);
  expect(machine.run(inspectLease(-5n))).toMatchObject({ remainingMs: 4000, keys: [bytes('a'), bytes('b')] });
  machine.wait(STATE_LIMITS.burstMs);
  machine.load([renewLease(-5n)]);
  expect([machine.wait(9999), machine.wait(1)]).toEqual([0, 1]);
  expect(machine.head).toMatchObject({ revision: 6, dueAtMs: undefined });
  expect(pairs(machine.range())).toEqual(['moved=']);
  expect(machine.verdict(renewLease(-5n))).toBe('lease-not-found');
});

it('costs one needless block, and ends no lease late, when leases are revoked in a burst', () => {
  const machine = new Machine();
  for (const id of [1n, 2n, 3n]) {
    machine.load([grantLease(id), put(String(id), '', { lease: id })]);
    machine.wait(1000);
  }
  machine.block();
  for (const id of [1n, 2n]) machine.load([revokeLease(id)]);
  expect([machine.wait(8999), pairs(machine.range())]).toEqual([1, ['3=']]);
  expect([machine.wait(1), pairs(machine.range())]).toEqual([1, []]);
});

it('costs one needless block, too, if the last lease had long to live', () => {
  const machine = new Machine();
  machine.load([{ ...grantLease(1n), ttlMs: 3_600_000 }]);
  machine.load([revokeLease(1n)]);
  expect(machine.wait(3_600_000)).toBe(1);
});

it('costs no more if that state is taken to feature version 1, as a backup can be', () => {
  const machine = new Machine();
  machine.load([grantLease(1n)]);
  machine.load([revokeLease(1n)]);
  machine.cluster = testCluster(undefined, 1);
  expect(machine.wait(60_000)).toBe(1);
});

it('raises a short ttl, and refuses an absurd one or an id that is taken', () => {
  const machine = new Machine();
  expect(machine.run(grantLease(1n, 0))).toMatchObject({ id: 1n, ttlMs: 2200 });
  expect(machine.verdict(grantLease(1n))).toBe('lease-exists');
  expect(machine.verdict(grantLease(2n, Number.MAX_SAFE_INTEGER))).toBe('lease-ttl-too-large');
  expect(machine.verdict(grantLease(2n, STATE_LIMITS.maxLeaseTtlMs))).toBe('lease');
});

it('chooses ids that are positive and distinct', () => {
  const machine = new Machine();
  const outcomes = outcomesOf(machine.block(machine.request(times(50, () => grantLease(0n))))[0]);
  const ids = outcomes.map(({ result }) => (result.type === 'lease' ? result.id : 0n));
  expect(new Set(ids.filter((id) => id > 0n)).size).toBe(50);
});

it('lists any number of leases, page by page', () => {
  const machine = new Machine();
  const ids = times(20_000, (index) => BigInt(index - 10_000) || 10_000n);
  machine.load(ids.map((id) => grantLease(id)));
  const pages = [machine.run({ type: 'listLeases' })];
  while (pages.at(-1).next !== undefined) pages.push(machine.run({ type: 'listLeases', from: pages.at(-1).next }));
  expect(pages.length).toBeGreaterThan(1);
  expect(
    pages
      .flatMap(({ leases }) => leases.map(({ id }) => id))
      .sort()
      .join(),
  ).toBe(ids.sort().join());
});

it('ends a crowd of leases in a few blocks that serve requests too, and revives none that waits its turn', () => {
  scaleLimits({ expiryWork: 6400, blockWork: 6400 });
  const machine = new Machine();
  const ids = times(800, (index) => BigInt(index + 1));
  machine.load(ids.flatMap((id) => [grantLease(id), put(`key-${id}`, '', { lease: id })]));
  machine.nowMs += 10_000;
  const [response] = machine.block(machine.request([renewLease(800n), put('a', '', { lease: 800n }), put('b')]));
  expect(outcomesOf(response).map(({ result }) => verdict(result))).toEqual([
    'lease-not-found',
    'lease-not-found',
    'put',
  ]);
  expect(machine.wait(0)).toBe(2);
  expect(machine.head).toMatchObject({ revision: 2 + 2 * ids.length, dueAtMs: undefined });
  expect(pairs(machine.range())).toEqual(['b=']);
});

it.each([
  ['keys', { leaseKeys: 50 }],
  ['bytes', { deleteWeight: 50 * (4 * numbered(0).length + 1 + 100), leaseWeightPerKey: 100 }],
])('holds no more %s than one revision can delete', (_what, limits) => {
  scaleLimits({ ...limits, eagerKeys: 10 });
  const machine = new Machine();
  const leased = (index: number): ReturnType<typeof put> => put(numbered(index), 'v', { lease: 1n });
  machine.load([grantLease(1n), ...times(50, leased)]);
  expect(machine.verdict(leased(50))).toBe('lease-full');
  machine.load([leased(0), del(numbered(1))]);
  machine.load([leased(50)]);
  const { revision } = machine.head;
  machine.load([revokeLease(1n)]);
  expect(machine.head.revision).toBe(revision + 1);
  expect(machine.range().count).toBe(0);
});
