import { expect, test } from 'vitest';
import { ROW_CACHE, RowCache } from '../src/leveldb/row-cache.js';
import { durably, newDirectory, open, rows, textOf } from './support.js';

function cacheOf(valueBytes: number) {
  const value = new Uint8Array(valueBytes);
  let reads = 0;
  const cache = new RowCache(() => {
    reads++;
    return value;
  });
  const readOften = (key: string, times = 2 * ROW_CACHE.missesPerAdmission): number => {
    reads = 0;
    for (let count = 0; count < times; count++) cache.get(key);
    return reads;
  };
  return { readOften };
}

test('keeps a row that is read often, unless it is large', () => {
  expect(cacheOf(ROW_CACHE.largestValueBytes).readOften('a')).toBeLessThanOrEqual(ROW_CACHE.missesPerAdmission);
  expect(cacheOf(ROW_CACHE.largestValueBytes + 1).readOften('a')).toBe(2 * ROW_CACHE.missesPerAdmission);
});

test('takes no more rows when it is full, and starts anew after many misses', () => {
  const { readOften } = cacheOf(ROW_CACHE.largestValueBytes);
  readOften('first');
  expect(readOften('first')).toBe(0);
  for (let row = 0; row < ROW_CACHE.bytes / ROW_CACHE.largestValueBytes; row++) readOften(`${row}`);
  expect([readOften('first'), readOften('late')]).toEqual([0, 2 * ROW_CACHE.missesPerAdmission]);
  readOften('late', ROW_CACHE.missesWhileFull);
  expect(readOften('late')).toBe(0);
  expect(readOften('first')).toBeGreaterThan(0);
});

test('a store never answers with a row that it has since replaced or deleted', async () => {
  const store = (await open(await newDirectory())).disk.state;
  for (const text of ['one', 'two', undefined, 'three']) {
    await durably(store, rows({ sa: text }));
    for (let count = 0; count < 2 * ROW_CACHE.missesPerAdmission; count++) expect(textOf(store.get('sa'))).toBe(text);
  }
});
