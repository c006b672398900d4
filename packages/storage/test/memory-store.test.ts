import { MemoryStore, read, runToEnd, scan, type Task } from '@strongkv/storage';
import { expect, test, vi } from 'vitest';
import { LAZY_SYNC_BYTES } from '../src/store/write-queue.js';
import { EVERYTHING, entriesOf, rows, textOf } from './support.js';

function stepped(): { store: MemoryStore; waiting: () => string[]; step: () => void } {
  const events: { kind: string; run: () => void }[] = [];
  const store = new MemoryStore({ schedule: (kind, run) => events.push({ kind, run }), initialRows: rows({ s0: '' }) });
  return { store, waiting: () => events.map(({ kind }) => kind), step: () => events.shift()?.run() };
}

const keysOf = (store: MemoryStore): string[] => store.scanNow(EVERYTHING).rows.map(({ key }) => key);

test('writes that come during a sync share the next one, as do those of its callbacks', () => {
  const { store, waiting, step } = stepped();
  const done = vi.fn();
  store.write(rows({ s1: '' }), () => store.write(rows({ s4: '' }), done));
  store.write(rows({ s2: '' }), done);
  store.write(rows({ s3: '' }), done);
  expect(waiting()).toEqual(['sync']);
  step();
  expect(done).not.toHaveBeenCalled();
  step();
  expect(done).toHaveBeenCalledTimes(3);
  expect(waiting()).toEqual([]);
});

test('a lazy write rides on the next sync, and its timer then starts none', () => {
  const { store, waiting, step } = stepped();
  store.write(rows({ s1: '' }));
  store.write(rows({ s2: '' }), () => {});
  expect(waiting()).toEqual(['lazy-sync', 'sync']);
  step();
  step();
  expect(waiting()).toEqual([]);
  expect(keysOf(store.crash(false))).toEqual(['s0', 's1', 's2']);
});

test('large lazy writes do not wait for the timer', () => {
  const { store, waiting } = stepped();
  store.write(new Map([['s1', new Uint8Array(LAZY_SYNC_BYTES)]]));
  expect(waiting()).toEqual(['sync']);
});

test.each([
  [false, ['s0']],
  [true, ['s1']],
])('a crash with keepInFlight %s keeps a prefix of the writes, and silences the store', (keepInFlight, kept) => {
  const { store, step } = stepped();
  const callback = vi.fn();
  store.write(rows({ s0: undefined, s1: '' }), callback);
  store.write(rows({ s2: '' }), callback);
  store.scan(EVERYTHING, callback);
  const survivor = store.crash(keepInFlight);
  for (let count = 0; count < 3; count++) step();
  expect(keysOf(survivor)).toEqual(kept);
  expect(callback).not.toHaveBeenCalled();
});

test('a crash within one callback silences the rest of its batch', () => {
  const { store, step } = stepped();
  const late = vi.fn();
  store.write(rows({ s1: '' }), () => {});
  store.write(rows({ s2: '' }), () => store.crash(false));
  store.write(rows({ s3: '' }), late);
  step();
  step();
  expect(late).not.toHaveBeenCalled();
});

test('runToEnd answers reads and scans without time passing', () => {
  const { store } = stepped();
  store.write(rows({ s1: 'one' }));
  function* task(): Task<unknown[]> {
    return [textOf(yield* read('s1')), entriesOf(yield* scan({ ...EVERYTHING, maxRows: 1 }))];
  }
  expect(runToEnd(task(), store)).toEqual(['one', [['s0', '']]]);
});
