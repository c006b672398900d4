import { fromByteString, toByteString, uint64Bytes } from '@strongkv/wire';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { BloomFilter } from '../src/leveldb/bloom-filter.js';
import { BloomFilteredReads, MISSES_BEFORE_FILTER } from '../src/leveldb/bloom-filtered-reads.js';
import { ChecksummedLevel } from '../src/leveldb/checksummed-level.js';
import { alter, durably, flip, newDirectory, newestFile, open, rows, textOf, writeBatches } from './support.js';

/** A database whose listing of keys ends only when it is told to. */
class Rig {
  readonly durable = new Map<string, Uint8Array>();
  lookUps = 0;
  listings = 0;
  endListing = (): void => {};
  readonly reads = new BloomFilteredReads({
    get: (key) => {
      this.lookUps++;
      return this.durable.get(key);
    },
    listKeys: (onKey, onEnd) => {
      const keys = [...this.durable.keys()];
      this.listings++;
      this.endListing = () => {
        this.endListing = () => {};
        keys.forEach(onKey);
        onEnd();
      };
    },
  });

  write(key: string, text: string | undefined): void {
    if (text === undefined) this.durable.delete(key);
    else this.durable.set(key, fromByteString(text));
    this.reads.onDurable(rows({ [key]: text }));
  }

  /** Asks for a deleted key, which gets past any filter. */
  miss(times = MISSES_BEFORE_FILTER): void {
    this.write('gone', '');
    this.write('gone', undefined);
    for (let time = 0; time < times; time++) this.reads.get('gone');
  }

  lookUpsFor(keys: readonly string[]): number {
    const before = this.lookUps;
    for (const key of keys) this.reads.get(key);
    return this.lookUps - before;
  }
}

const numbered = (count: number, prefix = 'k'): string[] => Array.from({ length: count }, (_, at) => prefix + at);

test('every read gives the durable row, whenever filters are begun and finished', () => {
  const key = fc.constantFrom(...numbered(12));
  const step = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(key, fc.option(fc.string({ maxLength: 2 }), { nil: undefined, freq: 3 })) },
    { weight: 1, arbitrary: fc.constantFrom('miss', 'end listing') },
  );
  const property = fc.property(fc.array(step, { minLength: 30, maxLength: 40 }), (steps) => {
    const rig = new Rig();
    for (const each of steps) {
      if (each === 'miss') rig.miss(MISSES_BEFORE_FILTER + 12);
      else if (each === 'end listing') rig.endListing();
      else rig.write(...(each as [string, string | undefined]));
      for (const name of numbered(12)) expect(rig.reads.get(name)).toBe(rig.durable.get(name));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a filter is made once look-ups have been in vain, and again when deleted keys get past it', () => {
  const rig = new Rig();
  for (const key of numbered(100)) rig.write(key, 'v');
  rig.miss(MISSES_BEFORE_FILTER - 1);
  expect(rig.listings).toBe(0);
  rig.miss(2 * MISSES_BEFORE_FILTER);
  expect(rig.listings).toBe(1);
  rig.endListing();
  expect(rig.lookUpsFor(numbered(1000, 'absent'))).toBe(0);

  rig.miss(MISSES_BEFORE_FILTER + 99);
  expect(rig.listings).toBe(1);
  rig.miss(1);
  rig.endListing();
  expect([rig.listings, rig.lookUpsFor(['gone'])]).toEqual([2, 0]);
});

test('a filter of a million keys holds them all, and few others', () => {
  const filter = new BloomFilter();
  const keyOf = (index: number): string => `sk${toByteString(uint64Bytes(index))}`;
  let [held, mistaken] = [0, 0];
  for (let index = 0; index < 1_000_000; index++) filter.add(keyOf(2 * index));
  for (let index = 0; index < 100_000; index++) {
    held += Number(filter.mayHold(keyOf(20 * index)));
    mistaken += Number(filter.mayHold(keyOf(20 * index + 1)));
  }
  expect(held).toBe(100_000);
  expect(mistaken).toBeLessThan(300);
});

test('on disk, the filter holds the rows of earlier runs and those that were written while it was made', async () => {
  const path = await newDirectory();
  const earlier = numbered(3000, 's\xff');
  await writeBatches(path, [rows(Object.fromEntries(earlier.map((key) => [key, key])))], 'state');
  const { state } = (await open(path)).disk;
  const syncing = durably(state, rows({ sBefore: 'sBefore' }));
  for (const key of numbered(MISSES_BEFORE_FILTER, 's?')) state.get(key);
  await Promise.all([syncing, durably(state, rows({ sDuring: 'sDuring' }))]);

  const lookUp = vi.spyOn(ChecksummedLevel.prototype, 'get');
  await vi.waitFor(
    () => {
      lookUp.mockClear();
      state.get('sAbsent');
      expect(lookUp).not.toHaveBeenCalled();
    },
    { timeout: 20_000 },
  );
  lookUp.mockRestore();
  await durably(state, rows({ sAfter: 'sAfter' }));
  const all = [...earlier, 'sBefore', 'sDuring', 'sAfter'];
  expect(all.map((key) => textOf(state.get(key)))).toEqual(all);
});

test('on disk, a damaged key is reported, and hides no other from the filter', async () => {
  const path = await newDirectory();
  await writeBatches(path, [rows(Object.fromEntries(numbered(3000, 'sk').map((key) => [key, 'v'])))], 'state');
  const { disk } = await open(path);
  const reported = new Promise((resolve) => disk.watchState(resolve));
  // Only some keys are stored whole. This one becomes "s{1...", and so sorts after all the others.
  await alter(await newestFile(path, '.ldb', 'state'), (bytes) => flip(bytes, bytes.indexOf('sk1') + 1, 4));
  for (const key of numbered(MISSES_BEFORE_FILTER, 's?')) disk.state.get(key);
  expect(await reported).toMatch(/fails its checksum/);
});
