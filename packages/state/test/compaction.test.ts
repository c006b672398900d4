import { loadHead, STATE_LIMITS } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import { describe, expect, it } from 'vitest';
import { SECTIONS } from '../src/rows/layout.js';
import { ALL, compact, del, get, grantLease, numbered, put, times, txn } from './commands.js';
import { allEvents } from './events.js';
import { Machine, pairs, testCluster } from './machine.js';

describe('compaction', () => {
  it('makes the revisions below it unreadable, and never goes back or ahead', () => {
    const machine = new Machine();
    machine.load([put('a', '2'), put('b', '3'), put('a', '4'), put('b', '5'), compact(4)]);
    expect(pairs(machine.range(get(ALL, { revision: 4 })))).toEqual(['a=4', 'b=3']);
    const verdicts = [get('a', { revision: 3 }), compact(3), compact(4), compact(6)].map((each) =>
      machine.verdict(each),
    );
    expect(verdicts).toEqual(['compacted', 'compacted', 'compacted', 'future-revision']);
  });

  it('exactly at a delete keeps that event', () => {
    const machine = new Machine();
    machine.load([put('a', '1'), del('a'), compact(3)]);
    expect(machine.rows(SECTIONS.versions)).toEqual([]);
    expect(machine.perform(allEvents(machine.head))).toEqual([{ revision: 3, key: 'a' }]);
  });

  it('purges in steps, after any of which a restart finds the same revision and data', () => {
    const machine = new Machine();
    machine.load(times(8000, (index) => put('a', `${index}`)));
    machine.load([del('a'), compact(8002)]);
    let steps = 0;
    for (; machine.head.dueAtMs !== undefined; steps++) {
      machine.head = runNow(loadHead(), machine.store);
      expect(machine.head).toMatchObject({ revision: 8002, compactRevision: 8002 });
      expect(machine.range().count).toBe(0);
    }
    expect(steps).toBeGreaterThan(1);
    expect(machine.head.usedBytes).toBe(0);
  });

  it('counts each purged change as work, even one that replaced nothing', () => {
    const machine = new Machine();
    const hundred = (first: number) =>
      txn(
        [],
        times(100, (index) => put(numbered(first + index))),
      );
    machine.load(
      times(150, (index) => hundred(100 * index)),
      10,
    );
    machine.load([compact(151)]);
    expect(100 * (machine.head.purgedRevision - 1)).toBeLessThanOrEqual(STATE_LIMITS.upkeepWork);
  });

  it('runs by itself on what is outside the window both by age and by count', () => {
    const { historyMs, historyRevisions } = STATE_LIMITS;
    const machine = new Machine();
    machine.load(times(2000, () => put('a')));
    expect(machine.wait(2 * historyMs)).toBe(0);
    machine.load(times(3000, () => put('a')));
    // Stands in for the writes that would push all but 1000 of these out of the window by count.
    machine.head = { ...machine.head, revision: machine.head.revision + historyRevisions - 1000 };
    machine.block();
    machine.wait(historyMs - 1);
    expect(machine.head.compactRevision).toBe(2001);
    expect(machine.wait(historyMs)).toBeGreaterThan(0);
    // No step is due for the last 1000 revisions outside the window.
    const kept = machine.head.revision - machine.head.compactRevision;
    expect(kept).toBeGreaterThanOrEqual(historyRevisions);
    expect(kept).toBeLessThanOrEqual(historyRevisions + 1000);
    expect(machine.head.dueAtMs).toBeUndefined();
  });
});

describe('the quota', () => {
  const value = 'v'.repeat(1000);

  function filled(keyOf: (index: number) => string): Machine {
    const machine = new Machine(testCluster(100_000));
    const verdicts = times(100, (index) => machine.verdict(put(keyOf(index), value)));
    expect(verdicts.indexOf('no-space')).toBeGreaterThan(85);
    expect(machine.head.usedBytes).toBeLessThanOrEqual(100_000);
    return machine;
  }

  it('refuses puts whole, while reads, deletes and compaction work and bring it back', () => {
    const machine = filled(numbered);
    const { count } = machine.range();
    expect(machine.run(txn([], [del(numbered(0)), put('a', value)]))).toMatchObject({ code: 'QUOTA_EXCEEDED' });
    expect(machine.run(del(ALL))).toMatchObject({ deleted: count });
    expect([put('a', value), grantLease(1n)].map((each) => machine.verdict(each))).toEqual(['no-space', 'no-space']);
    machine.load([compact(machine.head.revision)]);
    expect(machine.head.usedBytes).toBe(0);
    expect(machine.verdict(put('a', value))).toBe('put');
  });

  it('comes back by itself after a few deletes', () => {
    const machine = filled(numbered);
    machine.load([del([numbered(0), numbered(3)])]);
    machine.wait(10_000);
    expect(machine.verdict(put('a', value))).toBe('put');
  });

  it('comes back by itself when history filled it, and keeps the newest history', () => {
    const machine = filled(() => 'a');
    const { revision } = machine.head;
    expect(machine.wait(STATE_LIMITS.crowdedHistoryMs)).toBe(0);
    expect(machine.wait(60_000)).toBe(1);
    expect(machine.verdict(put('a', value))).toBe('put');
    expect(machine.range(get('a', { revision: revision - 30 })).count).toBe(1);
  });

  it('never refuses a steady writer whose live data fits', () => {
    const machine = new Machine(testCluster(100_000));
    for (let index = 0; index < 1000; index++) {
      machine.nowMs += 200;
      expect(machine.verdict(put(numbered(index % 40), value))).toBe('put');
    }
  });
});
