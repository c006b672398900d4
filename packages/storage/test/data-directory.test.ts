import { cp, mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createDataDirectory, openDataDirectory, writeNewFile } from '@strongkv/storage';
import { generateKeyFile, toClusterFile, toHex } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { alter, durably, entriesOf, newContent, newDirectory, open, pageOf, rows, scratch } from './support.js';

const listing = async (path: string): Promise<string[]> => (await readdir(path, { recursive: true })).sort();

async function expectRefusal(path: string, reason: string, message: RegExp): Promise<void> {
  await expect(open(path)).rejects.toMatchObject({ reason, message: expect.stringMatching(message) });
}

test('a new directory is private, and gives back its cluster, key and rows', async () => {
  const content = { ...newContent(), initialRows: rows({ sa: 'state', v: 'vote' }) };
  const path = join(await scratch(), 'with space', 'ünï', 'replica-0');
  await createDataDirectory(path, content);
  const { cluster, signer, disk } = await openDataDirectory(path, {
    onFailure: () => expect.unreachable(),
    run: (callback) => callback(),
  });
  expect(toClusterFile(cluster)).toEqual(toClusterFile(content.cluster));
  expect(toHex(signer.publicKey)).toBe(content.key.publicKey);
  expect(entriesOf(await pageOf(disk.journal))).toEqual([['v', 'vote']]);
  expect(entriesOf(await pageOf(disk.state))).toEqual([['sa', 'state']]);
  expect((await stat(path)).mode & 0o777).toBe(0o700);
  expect((await stat(join(path, 'replica.key'))).mode & 0o777).toBe(0o600);
  await disk.close();
});

test('a block of lazy and awaited writes costs one sync, and waiting for nothing costs none', async () => {
  const { store, syncTimes } = await open(await newDirectory());
  store.write(rows({ sa: '1' }));
  store.write(rows({ sb: '2' }));
  await durably(store, rows({ v: '3' }));
  await durably(store, rows({}));
  await store.close();
  expect(syncTimes).toHaveLength(1);
});

test('creation takes an empty volume, and overwrites nothing', async () => {
  const path = await scratch();
  await mkdir(join(path, 'lost+found'));
  const attempts = await Promise.allSettled([0, 1].map(() => createDataDirectory(path, newContent())));
  expect(attempts.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  await expect(createDataDirectory(path, newContent())).rejects.toThrow('is not empty');
  await expect(createDataDirectory(join(path, 'journal.counter'), newContent())).rejects.toThrow('blocked by a file');
  await open(path);
});

test('creation refuses a key that is no member, and makes nothing', async () => {
  const root = await scratch();
  const content = { ...newContent(), key: generateKeyFile() };
  await expect(createDataDirectory(join(root, 'data'), content)).rejects.toMatchObject({ reason: 'not-a-member' });
  expect(await listing(root)).toEqual([]);
});

test('opening never makes a directory', async () => {
  const root = await scratch();
  await expectRefusal(join(root, 'data'), 'missing', /is missing.*strongkv init.*must not sign again/);
  await expectRefusal(root, 'empty', /is empty.*must not sign again/);
  await expectRefusal(join(root, 'a\nb'), 'missing', /a\\x0ab is missing/);
  expect(await listing(root)).toEqual([]);
});

test('a file, a parent and a half-made directory are not data directories', async () => {
  const path = await newDirectory();
  await rm(join(path, 'format.json'));
  for (const each of [join(path, 'journal.counter'), join(path, '..'), path]) {
    await expectRefusal(each, 'not-a-data-directory', /name one that "strongkv init" made/);
  }
});

test('a newer format is refused before anything else is read', async () => {
  const path = await scratch();
  await writeFile(join(path, 'format.json'), JSON.stringify({ format: 'strongkv-data', version: 2 }));
  await expect(open(path)).rejects.toThrow('version is 2, and this release reads 1: upgrade strongkv');
});

test.each(['journal', 'journal/CURRENT', 'journal.counter', 'replica.key', 'cluster.json'])(
  '%s is not made anew',
  async (name) => {
    const path = await newDirectory();
    await rm(join(path, name), { recursive: true });
    await expectRefusal(path, 'damaged', /is missing.*must not sign again/);
    expect(await listing(path)).not.toContain(name);
  },
);

test("another member's key, another cluster's file and a stranger's key are each refused", async () => {
  const [own, other] = [generateKeyFile(), generateKeyFile()];
  const path = await newDirectory(newContent([own, other]));
  await writeFile(join(path, 'replica.key'), JSON.stringify(other));
  await expectRefusal(path, 'other-owner', /belongs to another cluster or key/);
  await writeFile(join(path, 'replica.key'), JSON.stringify(generateKeyFile()));
  await expectRefusal(path, 'not-a-member', /not a member of its cluster/);
  await writeFile(join(path, 'replica.key'), JSON.stringify(own));
  await writeFile(join(path, 'cluster.json'), JSON.stringify(toClusterFile(newContent([own, other]).cluster)));
  await expectRefusal(path, 'other-owner', /belongs to another cluster or key/);
});

test('a directory still opens after it was moved, and its files were saved on Windows', async () => {
  const path = await scratch();
  await cp(await newDirectory({ ...newContent(), initialRows: rows({ sa: '1' }) }), path, { recursive: true });
  for (const name of ['format.json', 'cluster.json', 'replica.key']) {
    await alter(join(path, name), (text) => Buffer.from(`\uFEFF${text}`.replaceAll('\n', '\r\n'), 'utf16le'));
  }
  expect(entriesOf(await pageOf((await open(path)).disk.state))).toEqual([['sa', '1']]);
});

test('writeNewFile sets the mode, keeps a file that exists, and names a bad path', async () => {
  const path = join(await scratch(), 'key');
  await writeNewFile(path, 'first', { mode: 0o600 });
  await expect(writeNewFile(path, 'second')).rejects.toThrow('already exists');
  await expect(writeNewFile(join(path, 'below'), '')).rejects.toThrow('check the path');
  expect(await readFile(path, 'utf8')).toBe('first');
  expect((await stat(path)).mode & 0o777).toBe(0o600);
});
