import { expect, test } from 'vitest';
import { ROW_CACHE, RowCache } from '../src/leveldb/row-cache.js';
import { durably, newDirectory, open, rows, textOf } from './support.js';

function cacheOf(valueBytes: number) {
  const reads: string[] = [];
  const cache = new RowCache((key) => {
    reads.push(key);
    return new Uint8Array(valueBytes);
  });
  const readOften = (key: string): number => {
    reads.length = 0;
    for (let count = 0; count < 2 * ROW_CACHE.missesPerAdmission; count++) cache.get(key);
    return reads.length;
  };
  return { readOften };
}

test('keeps a row that is read often, unless it is large', () => {
  expect(cacheOf(ROW_CACHE.largestValueBytes).readOften('a')).toBeLessThanOrEqual(ROW_CACHE.missesPerAdmission);
  expect(cacheOf(ROW_CACHE.largestValueBytes + 1).readOften('a')).toBe(2 * ROW_CACHE.missesPerAdmission);
});

test('holds no more than its limit', () => {
  const { readOften } = cacheOf(ROW_CACHE.largestValueBytes);
  readOften('first');
  expect(readOften('first')).toBe(0);
  for (let row = 0; row < ROW_CACHE.bytes / ROW_CACHE.largestValueBytes; row++) readOften(`${row}`);
  expect(readOften('first')).toBeGreaterThan(0);
});

test('a store never answers with a row that it has since replaced or deleted', async () => {
  const store = (await open(await newDirectory())).disk.state;
  for (const text of ['one', 'two', undefined, 'three']) {
    await durably(store, rows({ sa: text }));
    for (let count = 0; count < 2 * ROW_CACHE.missesPerAdmission; count++) expect(textOf(store.get('sa'))).toBe(text);
  }
});
