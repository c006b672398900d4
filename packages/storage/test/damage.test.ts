import { createHash } from 'node:crypto';
import { cp, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { DamagedStoreError } from '@strongkv/storage';
import { Level } from 'level';
import { describe, expect, test, vi } from 'vitest';
import { ChecksummedLevel } from '../src/leveldb/checksummed-level.js';
import { liveTableNames } from '../src/leveldb/integrity/manifest-file.js';
import { verifyTables } from '../src/leveldb/integrity/table-files.js';
import {
  alter,
  EVERYTHING,
  flip,
  newDirectory,
  newestFile,
  open,
  pageOf,
  rows,
  scratch,
  textOf,
  writeBatches,
} from './support.js';

/** What `level` has on Node, and leaves out of its types. */
interface Introspection {
  compactRange(start: string, end: string): Promise<void>;
  getProperty(name: string): string;
}

function noise(seed: string, length = 200): string {
  return createHash('shake256', { outputLength: length }).update(seed).digest().toString('latin1');
}

async function expectRefusal(path: string, problem: RegExp): Promise<void> {
  // Twice, because LevelDB rewrites its files at the first attempt.
  for (let attempt = 0; attempt < 2; attempt++) {
    const error: unknown = await open(path).catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(DamagedStoreError);
    expect(String(error)).toMatch(problem);
    expect(String(error)).toContain('must not sign again');
  }
}

describe('the log', () => {
  /** Forty batches, over five of the log's 32 KiB blocks. */
  async function withLog(): Promise<string> {
    const path = await newDirectory();
    await writeBatches(
      path,
      Array.from({ length: 40 }, (_, index) => rows({ [`s${index}`]: noise(`${index}`, 4000) })),
    );
    return path;
  }

  test.each<[string, (log: Buffer) => Uint8Array, RegExp]>([
    ['loses its last byte', (log) => log.subarray(0, -1), /rolled back from write 41 to write 40/],
    ['is emptied', (log) => log.subarray(0, 0), /rolled back from write 41 to write 1\b/],
    ['has its end zeroed', (log) => log.fill(0, log.length - 10_000), /rolled back/],
    ['has its start zeroed', (log) => log.fill(0, 0, 512), /middle of its log/],
    ['has its middle zeroed', (log) => log.fill(0, 40_000, 44_096), /middle of its log/],
    ['has a bit flipped in its middle', (log) => flip(log, 70_000), /middle of its log/],
    ['has a block cut out', (log) => Buffer.concat([log.subarray(0, 32_768), log.subarray(65_536)]), /damaged/],
  ])('is refused if it %s', async (_name, change, problem) => {
    const path = await withLog();
    await alter(await newestFile(path, '.log'), change);
    await expectRefusal(path, problem);
  });

  test('is refused if it is deleted', async () => {
    const path = await withLog();
    await rm(await newestFile(path, '.log'));
    await expectRefusal(path, /rolled back/);
  });

  test('may end in a torn batch that was never acknowledged', async () => {
    const path = await withLog();
    const counter = await readFile(join(path, 'journal.counter'));
    await writeBatches(path, [rows({ s39: undefined, storn: noise('torn') })]);
    await writeFile(join(path, 'journal.counter'), counter);
    await alter(await newestFile(path, '.log'), (log) => log.subarray(0, -50));
    const { store } = await open(path);
    expect([textOf(store.get('s39')), store.get('storn')]).toEqual([noise('39', 4000), undefined]);
  });
});

describe('the counter', () => {
  test('catches up at opening if a crash left it behind', async () => {
    const path = await newDirectory();
    const counter = join(path, 'journal.counter');
    const behind = await readFile(counter);
    await writeBatches(path, [rows({ sa: '1' })]);
    const current = await readFile(counter);
    await writeFile(counter, behind);
    await writeBatches(path, []);
    expect(await readFile(counter)).toEqual(current);
  });

  test('shows that the database was put back from an old copy', async () => {
    const path = await newDirectory();
    const copy = await scratch();
    await cp(join(path, 'journal'), copy, { recursive: true });
    await writeBatches(path, [rows({ v: 'vote' })]);
    await rm(join(path, 'journal'), { recursive: true });
    await cp(copy, join(path, 'journal'), { recursive: true });
    await expectRefusal(path, /rolled back/);
  });

  test.each<[string, (bytes: Buffer) => Uint8Array]>([
    ['flipped', (bytes) => flip(bytes, 11)],
    ['zeroed', (bytes) => bytes.fill(0)],
    ['emptied', (bytes) => bytes.subarray(0, 0)],
  ])('is refused if it is %s', async (_name, change) => {
    const path = await newDirectory();
    await alter(join(path, 'journal.counter'), change);
    await expectRefusal(path, /counter is damaged/);
  });
});

describe('a table', () => {
  const STATE = { 's-first': noise('first', 5000), 's-second': noise('second', 5000), 's-third': noise('third', 5000) };

  /** An older table holds an older voting record. */
  async function withTables(state: Record<string, string> = STATE): Promise<string> {
    const path = await newDirectory();
    await writeBatches(path, [rows({ vote: noise('old vote') })]);
    await writeBatches(path, [rows({ ...state, vote: noise('new vote') })]);
    await writeBatches(path, []);
    return path;
  }

  async function flipNear(path: string, text: string, distance: number): Promise<void> {
    await alter(await newestFile(path, '.ldb'), (table) => flip(table, table.indexOf(text, 0, 'latin1') + distance));
  }

  test('is refused after a flip in any byte that LevelDB reads', async () => {
    const path = await withTables({ sa: 'a', sb: 'b' });
    const file = await newestFile(path, '.ldb');
    const sound = await readFile(file);
    const footerPadding = sound.findLastIndex((byte, offset) => byte !== 0 && offset < sound.length - 8) + 1;
    for (let offset = 0; offset < sound.length; offset++) {
      if (offset >= footerPadding && offset < sound.length - 8) continue;
      await writeFile(file, flip(Buffer.from(sound), offset, offset % 8), { flag: 'r+' });
      await expect(open(path), `byte ${offset}`).rejects.toThrow(/fails its checksums.*must not sign again/);
    }
    await writeFile(file, sound);
    expect(textOf((await open(path)).store.get('sb'))).toBe('b');
  });

  test.each([0, 1000])('is refused if it is cut to %d bytes', async (length) => {
    const path = await withTables();
    await alter(await newestFile(path, '.ldb'), (table) => table.subarray(0, length));
    await expectRefusal(path, /fails its checksums/);
  });

  test('is refused if it is deleted', async () => {
    const path = await withTables();
    await rm(await newestFile(path, '.ldb'));
    await expectRefusal(path, /missing files/);
  });

  test('is no damage if a crash left it half written', async () => {
    const path = await withTables();
    await writeFile(join(path, 'journal', '000099.ldb'), noise('half'));
    expect(textOf((await open(path)).store.get('s-third'))).toBe(STATE['s-third']);
  });

  test('is found in a long list, after compactions', async () => {
    const path = await scratch();
    const level = new Level(path, { compression: false, writeBufferSize: 64 * 1024 }) as Level & Introspection;
    for (let index = 0; index < 60; index++) await level.put(noise(`${index}`, 3000), noise('value', 30_000));
    await level.close();
    await level.open();
    // Leaves no compaction running.
    await level.compactRange('', '\uffff');
    const live = [...level.getProperty('leveldb.sstables').matchAll(/^ (\d+):\d+\[/gm)].map((match) =>
      Number(match[1]),
    );
    await level.close();
    const manifest = await readFile(join(path, (await readFile(join(path, 'CURRENT'), 'utf8')).trim()));
    expect(manifest.length).toBeGreaterThan(32 * 1024);
    const found = liveTableNames(manifest).map((name) => Number.parseInt(name, 10));
    expect(new Set(found)).toEqual(new Set(live));
    await verifyTables(path);
  });

  test('that is damaged while open fails the read, once and for good', async () => {
    const path = await withTables();
    const { store, failures, syncTimes } = await open(path);
    await flipNear(path, STATE['s-second'], 100);
    const callback = vi.fn();
    expect(() => store.get('s-second')).toThrow(DamagedStoreError);
    expect(() => store.get('s-second')).toThrow(DamagedStoreError);
    store.write(rows({ sz: '' }), callback);
    store.scan(EVERYTHING, callback);
    await store.close();
    expect(failures).toMatchObject([{ reason: 'damaged', table: 's' }]);
    expect(callback).not.toHaveBeenCalled();
    expect(syncTimes).toEqual([]);
  });

  test.each([
    ['value', STATE['s-second']],
    ['key', 'second'],
  ])('whose %s is damaged while open fails a scan', async (_name, text) => {
    const path = await withTables();
    const { store, failed } = await open(path);
    await flipNear(path, text, 5);
    expect(await Promise.race([failed, pageOf(store)])).toBeInstanceOf(DamagedStoreError);
  });

  test('that is damaged while open cannot bring back an older voting record', async () => {
    const path = await withTables();
    const { store } = await open(path);
    await flipNear(path, 'vote', 0);
    expect(textOf(store.get('vote'))).toBe(noise('new vote'));
  });

  // What a compaction makes of damage that came while the store was open: sound tables with the wrong rows.
  test.each([
    ['older', noise('old vote')],
    ['gone', undefined],
  ])('is refused if it is sound but its voting record is %s', async (_name, vote) => {
    const path = await withTables();
    const level = await ChecksummedLevel.open(join(path, 'journal'), 'existing');
    await level.write(rows({ vote }));
    await level.close();
    await expectRefusal(path, /voting record is not the last/);
  });
});

test.each<[string, (file: string) => Promise<void>]>([
  ['deleted', (file) => rm(file)],
  ['flipped', (file) => alter(file, (bytes) => flip(bytes, 20))],
  ['cut short', (file) => alter(file, (bytes) => bytes.subarray(0, -5))],
])('the list of tables is refused if it is %s', async (_name, change) => {
  const path = await newDirectory();
  await writeBatches(path, [rows({ sa: '1' })]);
  await change(join(path, 'journal', (await readFile(join(path, 'journal', 'CURRENT'), 'utf8')).trim()));
  await expectRefusal(path, /damaged/);
});
