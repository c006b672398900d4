// The state and the snapshot store, which unlike the journal can be damaged and replaced.
import { readdirSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import {
  Chunker,
  DamagedStoreError,
  type Disk,
  diskFilesUnder,
  MemoryDisk,
  openDataDirectory,
  RowReader,
  readSnapshotChunk,
  readSnapshotFile,
  type SnapshotStore,
} from '@strongkv/storage';
import { type Cluster, fromByteString, type Snapshot, toByteString } from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  alter,
  durably,
  entriesOf,
  flip,
  newContent,
  newDirectory,
  newestFile,
  open,
  pageOf,
  rows,
  textOf,
  writeBatches,
} from './support.js';

const damageOf = (disk: Disk): Promise<string> => new Promise((resolve) => disk.watchState(resolve));
const reset = (disk: Disk): Promise<void> => new Promise((resolve) => disk.resetState(resolve));
const chunkOf = (snapshotStore: SnapshotStore, height: number, index: number): Promise<Uint8Array | undefined> =>
  new Promise((resolve) => snapshotStore.readChunk(height, index, resolve));

describe('the state', () => {
  const VALUE = 'a value that is found in the table';

  async function withState(): Promise<string> {
    const path = await newDirectory({ ...newContent(), initialRows: rows({ v: 'vote' }) });
    await writeBatches(path, [rows({ sa: VALUE })], 'state');
    await writeBatches(path, [rows({ sb: 'in the log' })], 'state');
    return path;
  }

  const flipValue = async (path: string): Promise<void> =>
    alter(await newestFile(path, '.ldb', 'state'), (table) => flip(table, table.indexOf(VALUE)));

  test.each<[string, (path: string) => Promise<void>]>([
    ['a flipped table', flipValue],
    ['a cut log', async (path) => alter(await newestFile(path, '.log', 'state'), (log) => log.subarray(0, -1))],
    ['no counter', (path) => rm(join(path, 'state.counter'))],
    ['no database', (path) => rm(join(path, 'state'), { recursive: true })],
  ])('with %s is reported, never read, and can be replaced, while the journal goes on', async (_name, harm) => {
    const path = await withState();
    await harm(path);
    const { disk, failures } = await open(path);
    expect(await damageOf(disk)).toMatch(/state.* is damaged \([^)]*\)$/);
    expect(() => disk.state.get('sb')).toThrow(DamagedStoreError);
    await reset(disk);
    await durably(disk.state, rows({ sc: 'new' }));
    await disk.close();

    const { disk: reopened } = await open(path);
    expect(entriesOf(await pageOf(reopened.state))).toEqual([['sc', 'new']]);
    expect([textOf(reopened.journal.get('v')), failures]).toEqual(['vote', []]);
  });

  test('takes a batch that is put together in slices whole when it is closed, and drops it when it is reset', async () => {
    const large = (name: string) => new Map([1, 2, 3].map((index) => [`s${name}${index}`, new Uint8Array(5_000_000)]));
    const path = await newDirectory();
    const { disk, failures } = await open(path);
    disk.state.write(large('dropped'));
    await reset(disk);
    disk.state.write(large('kept'));
    await disk.close();
    const { rows } = await pageOf((await open(path)).disk.state);
    expect([rows.map(({ key }) => key), failures]).toEqual([['skept1', 'skept2', 'skept3'], []]);
  });

  test('that is damaged while open stops at the first bad read, and the journal does not', async () => {
    const path = await withState();
    const table = await newestFile(path, '.ldb', 'state');
    const { disk, failures } = await open(path);
    const damage = damageOf(disk);
    await alter(table, (bytes) => flip(bytes, bytes.indexOf(VALUE)));
    expect(() => disk.state.get('sa')).toThrow(DamagedStoreError);
    expect(() => disk.state.get('sb')).toThrow(DamagedStoreError);
    expect(await damage).toContain('fails its checksum');
    await durably(disk.journal, rows({ v: 'next vote' }));
    expect(failures).toEqual([]);
  });

  test('makes the journal durable before itself', async () => {
    const { disk } = await open(await newDirectory());
    disk.journal.write(rows({ c1: 'commit' }));
    await durably(disk.state, rows({ sa: 'its effect' }));
    expect(disk.journal.pendingBytes).toBe(0);
  });

  test('is flushed at closing, though its owner takes no more callbacks', async () => {
    const path = await newDirectory();
    const { disk } = await openDataDirectory(path, { onFailure: () => expect.unreachable(), run: () => {} });
    disk.journal.write(rows({ c1: 'commit' }));
    disk.state.write(rows({ sa: 'its effect' }));
    await disk.close();
    expect(textOf((await open(path)).disk.state.get('sa'))).toBe('its effect');
  });

  test('is never ahead of the journal, wherever the power is cut', () => {
    const steps = fc.array(fc.oneof(fc.constant('block' as const), fc.nat()), { maxLength: 30 });
    const property = fc.property(steps, fc.boolean(), (script, keepInFlight) => {
      const waiting: (() => void)[] = [];
      const disk = MemoryDisk.create(rows({ c: '0', s: '0' }), (_kind, run) => waiting.push(run));
      for (const [height, step] of script.entries()) {
        if (step !== 'block') waiting.splice(step % Math.max(1, waiting.length), 1)[0]?.();
        else {
          disk.journal.write(rows({ c: `${height}` }));
          disk.state.write(rows({ s: `${height}` }));
        }
      }
      const { journal, state } = disk.crash(keepInFlight);
      expect(Number(textOf(state.get('s')))).toBeLessThanOrEqual(Number(textOf(journal.get('c'))));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

test('the chunks depend on the rows alone, not on how they were paged, and give the rows back', () => {
  const { cluster } = newContent();
  const row = fc.record({ key: fc.string({ unit: 'binary-ascii' }), value: fc.uint8Array({ maxLength: 40 }) });
  const property = fc.property(fc.array(fc.array(row)), fc.integer({ min: 1, max: 64 }), (pages, chunkBytes) => {
    const [paged, whole] = [pages, [pages.flat()]].map((input) => {
      const chunker = new Chunker(chunkBytes);
      const early = input.flatMap((page) => chunker.add(page));
      const { chunks, snapshot } = chunker.finish(cluster, 1);
      return { chunks: [...early, ...chunks], snapshot };
    });
    expect(paged?.snapshot.hash).toEqual(whole?.snapshot.hash);
    const reader = new RowReader();
    const read = paged?.chunks.flatMap((chunk) => reader.add(chunk)) ?? [];
    expect(entriesOf({ rows: read, more: false })).toEqual(entriesOf({ rows: pages.flat(), more: false }));
    expect([reader.isBetweenRows, paged?.snapshot.chunks]).toEqual([true, paged?.chunks.length]);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

describe('the snapshot store', () => {
  async function shelve(snapshotStore: SnapshotStore, cluster: Cluster, height: number): Promise<Snapshot> {
    const chunker = new Chunker(16);
    const draft = snapshotStore.begin();
    const early = chunker.add([{ key: 'sa', value: fromByteString('a line\nand another\r\n') }]);
    const { chunks, snapshot } = chunker.finish(cluster, height);
    await new Promise<void>((resolve) => draft.append([...early, ...chunks], () => draft.finish(snapshot, resolve)));
    return snapshot;
  }

  async function withSnapshot(): Promise<{ path: string; file: string; snapshot: Snapshot }> {
    const content = newContent();
    const path = await newDirectory(content);
    const { disk } = await open(path);
    const snapshot = await shelve(disk.snapshotStore, content.cluster, 7);
    await shelve(disk.snapshotStore, content.cluster, 8);
    disk.snapshotStore.remove(8);
    await disk.close();
    return { path, file: join(path, 'snapshots', '7.snapshot'), snapshot };
  }

  async function readWhole(file: string): Promise<void> {
    const snapshot = await readSnapshotFile(file);
    for (let index = 0; index < snapshot.chunks; index++) await readSnapshotChunk(file, snapshot, index);
  }

  test('keeps a snapshot over a restart, and clears away what a crash left', async () => {
    const { path, file, snapshot } = await withSnapshot();
    await writeFile(join(path, 'snapshots', '3.partial'), 'half');
    await writeFile(join(path, 'snapshots', '9.snapshot'), await readFile(file));
    await mkdir(join(path, 'snapshots', 'lost+found'));
    const { snapshotStore } = (await open(path)).disk;
    expect([...snapshotStore.snapshots.values()].map(({ hash }) => hash)).toEqual([snapshot.hash]);
    expect(toByteString((await chunkOf(snapshotStore, 7, 1)) ?? new Uint8Array())).toBe('\nand another\r\n');
    expect((await readdir(join(path, 'snapshots'))).sort()).toEqual(['7.snapshot', 'lost+found']);
  });

  test('opens only a few files, however many chunks are asked for at once', async () => {
    const { disk } = await open((await withSnapshot()).path);
    const openFiles = (): number => readdirSync('/dev/fd').length;
    const before = openFiles();
    const counts = await Promise.all(
      Array.from({ length: 200 }, () => chunkOf(disk.snapshotStore, 7, 1).then(openFiles)),
    );
    expect(Math.max(...counts) - before).toBeLessThan(diskFilesUnder(0));
  });

  test('never gives a damaged chunk, and drops its snapshot', async () => {
    const { path, file } = await withSnapshot();
    const { disk, failures } = await open(path);
    await alter(file, (bytes) => flip(bytes, bytes.indexOf('another')));
    expect([await chunkOf(disk.snapshotStore, 7, 1), disk.snapshotStore.snapshots.size, failures]).toEqual([
      undefined,
      0,
      [],
    ]);
  });

  test('a file is refused after a flip in any byte, and when cut at any length', async () => {
    const { file } = await withSnapshot();
    const sound = await readFile(file);
    await readWhole(file);
    for (let offset = 0; offset < sound.length; offset++) {
      for (const content of [flip(Buffer.from(sound), offset, offset % 8), sound.subarray(0, offset)]) {
        await writeFile(file, content);
        await expect(readWhole(file), `byte ${offset}`).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
      }
    }
  });

  const asText = (change: (text: string) => string) => (bytes: Buffer) =>
    Buffer.from(change(bytes.toString('latin1')), 'latin1');
  const AS_TEXT = /changed as if it were text.*binary mode/;

  test.each<[string, (bytes: Buffer) => Uint8Array, RegExp]>([
    ['LF became CRLF', asText((text) => text.replace(/\r?\n/g, '\r\n')), AS_TEXT],
    ['CRLF became LF', asText((text) => text.replaceAll('\r\n', '\n')), AS_TEXT],
    ['it was read as UTF-8', (bytes) => Buffer.from(bytes.toString()), AS_TEXT],
    ['it got a BOM', asText((text) => `\xef\xbb\xbf${text}`), AS_TEXT],
    ['it was saved as UTF-16', (bytes) => Buffer.from(`\uFEFF${bytes.toString('latin1')}`, 'utf16le'), AS_TEXT],
    ['it got a last line end', asText((text) => `${text}\n`), /its end was altered/],
    ['it lost a byte within', asText((text) => text.replace('another', 'anther')), /has \d+ bytes, not \d+/],
    ['it is of a later format', asText((text) => text.replace('snapshot 1', 'snapshot 2')), /format 2.*upgrade/],
    ['it is compressed', asText((text) => `\x1f\x8b${text}`), /gzip: unpack it/],
    ['it is something else', () => Buffer.from('{"key":"a"}\n'), /is not a strongkv backup/],
  ])('the message names the cause if %s', async (_name, change, message) => {
    const { file } = await withSnapshot();
    await alter(file, change);
    await expect(readWhole(file)).rejects.toThrow(message);
  });
});
