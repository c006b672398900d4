// What LevelDB's compactions do to rows that are overwritten during a long read.
import { expect, onTestFinished, test } from 'vitest';
import { CheckedLevel } from '../src/checked-level.js';
import { entriesOf, rows, scratch, textOf } from './support.js';

const MIB = 1024 * 1024;
/** Together they are more than one table holds. */
const VERSIONS = 12;

test.each([
  ['overwritten', 'last'],
  ['deleted', undefined],
])('a row that is %s while a cursor is open never comes back, and the cursor still shows it', async (_, last) => {
  const level = await CheckedLevel.open(await scratch(), 'create');
  onTestFinished(() => level.close());

  // Two tables that sink to level 2, and one that stays above them. A range without rows only empties the buffer.
  for (const table of [{ b: 'deep' }, { z: 'deep' }, { b: 'first', k: 'first', z: 'first' }]) {
    await level.write(rows(table));
    await level.compact({ from: '0', to: '0' });
  }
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
