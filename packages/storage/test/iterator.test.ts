// The defects of LevelDB and its binding that the store's iterator steers round.
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ChecksummedLevel } from '../src/leveldb/checksummed-level.js';
import { entriesOf, rows, scratch, textOf } from './support.js';

const MIB = 1024 * 1024;
/** Together they are more than one table holds. */
const VERSIONS = 12;

/** Newly opened, so that none of the tables has been read. */
async function withTables(...tables: Record<string, string>[]): Promise<ChecksummedLevel> {
  const maker = await ChecksummedLevel.open(await scratch(), 'create');
  for (const table of tables) {
    await maker.write(rows(table));
    // A range without rows only empties the write buffer.
    await maker.compact({ from: '0', to: '0' });
  }
  await maker.close();
  const level = await ChecksummedLevel.open(maker.path, 'existing');
  onTestFinished(() => level.close());
  return level;
}

test.each([
  ['overwritten', 'last'],
  ['deleted', undefined],
])('a row that is %s while a cursor is open never comes back, and the cursor still shows it', async (_, last) => {
  // Two sink to level 2, and the third stays above them.
  const level = await withTables({ b: 'deep' }, { z: 'deep' }, { b: 'first', k: 'first', z: 'first' });
  await level.write(rows({ m: 'buffered' }));

  const cursor = level.cursor({ from: 'a', to: '~' });
  for (let version = 0; version < VERSIONS; version++) await level.write(rows({ k: `${version}`.padEnd(MIB) }));
  await level.write(rows({ b: 'new', k: last, m: undefined }));
  await level.compact({ from: 'b', to: 'b' });

  expect(textOf(level.get('k'))?.trim()).toBe(last);
  expect(entriesOf({ rows: await cursor.next(), more: false })).toEqual([
    ['b', 'first'],
    ['k', 'first'],
    ['m', 'buffered'],
    ['z', 'first'],
  ]);
  await cursor.close();
});

test.each([
  { reverse: false, bytes: 0 },
  { reverse: true, bytes: 0 },
  { reverse: false, bytes: 20_000 },
  { reverse: true, bytes: 20_000 },
])('a read that stops early reports a table that it passed over: %o', async ({ reverse, bytes }) => {
  const value = 'v'.repeat(bytes);
  const level = await withTables({ a: value, b: value }, { m: value }, { y: value, z: value });
  const firstKeys = async (count: number): Promise<string[]> => {
    const keys: string[] = [];
    await level.read(
      { from: 'a', to: '~', reverse },
      ({ key }) => keys.push(key),
      () => count - keys.length,
    );
    return keys;
  };
  const [, middle = ''] = (await readdir(level.path)).filter((name) => name.endsWith('.ldb')).sort();
  await rm(join(level.path, middle));

  expect(await firstKeys(1)).toEqual([reverse ? 'z' : 'a']);
  await expect(firstKeys(3)).rejects.toThrow(`${middle}: No such file`);
});
