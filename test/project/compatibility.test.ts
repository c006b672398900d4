// Stored data keeps opening: the files of every release, as scripts/make-fixtures.js made them.
import { readdirSync } from 'node:fs';
import { chmod, cp, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { StoreClient } from '@strongkv/client';
import { fromClusterFile, fromKeyFile, type Member } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { reservePorts } from '../support/ports.js';
import { eventually, launchStrongkv, outputOf, ROOT, strongkv } from '../support/processes.js';

const FIXTURES = join(ROOT, 'test/fixtures');
const RELEASES = readdirSync(FIXTURES).filter((name) => /^\d/.test(name));

/** Key, value as Latin-1, version, create revision and mod revision. */
const BACKED_UP = [
  ['app/colour', 'blue', 1, 9, 9],
  ['bytes', '\x00\xff\r\n', 1, 6, 6],
  ['greeting', 'goodbye', 2, 2, 3],
  ['leased', 'lasting', 1, 7, 7],
];
const LATE = ['late', 'after-the-backup', 1, 10, 10];

const readJson = async (path: string) => JSON.parse(await readFile(path, 'utf8'));

async function copyOf(release: string): Promise<string> {
  const dir = await scratchDirectory();
  await cp(join(FIXTURES, release), dir, { recursive: true });
  // Git keeps no such modes.
  for (const key of ['test-only-admin.key', 'test-only-app.key', 'test-only-replica/replica.key']) {
    await chmod(join(dir, key), 0o600);
  }
  return dir;
}

/** Starts a lone replica on `port`, and gives a way to connect there, whatever address the cluster file has. */
async function serve(dataDir: string, clusterFile: string, port: number) {
  const address = `127.0.0.1:${port}`;
  const args = ['replica', '--data', dataDir, '--listen', address, '--supervised'];
  await launchStrongkv(args, { ipc: true }).printed(/"msg":"started"/);
  const cluster = fromClusterFile(await readJson(clusterFile), clusterFile);
  const moved = (members: readonly Member[]) => members.map((member) => ({ ...member, address }));
  const nearby = { ...cluster, members: moved(cluster.members), replicaNumbers: moved(cluster.allReplicas) };
  return async (keyFile: string) => {
    const kv = new StoreClient(nearby, fromKeyFile(await readJson(keyFile), keyFile), PATIENCE_MS);
    defer(() => kv.close());
    return kv;
  };
}

async function rowsOf(kv: StoreClient) {
  const entries = await kv.list().toArray();
  return entries.map(({ key, value, version, createRevision, modRevision }) => {
    return [key, Buffer.from(value).toString('latin1'), version, createRevision, modRevision];
  });
}

async function expectContents(admin: StoreClient, app: StoreClient, rows: unknown[], revision: number) {
  // Its lease of an hour ran out years ago, and deleting it takes a revision.
  await eventually(async () => expect(await admin.get('expired')).toBeUndefined());
  expect(await rowsOf(admin)).toEqual(expect.arrayContaining(rows));
  expect(await admin.count()).toBe(rows.length);
  expect((await admin.get('greeting', { revision: 2 }))?.text()).toBe('hello');
  expect((await admin.get('deleted', { revision: 4 }))?.text()).toBe('once');
  expect((await admin.get('expired', { revision: 8 }))?.text()).toBe('brief');

  await expect(app.put('greeting', 'mine')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  expect(await app.put('app/colour', 'green')).toMatchObject({ revision: revision + 2 });
  expect((await app.get('app/colour'))?.text()).toBe('green');
  await admin.leases.revoke((await admin.get('leased'))?.lease ?? 'none');
  expect(await admin.get('leased')).toBeUndefined();
}

it('has the files of the first release', () => {
  expect(RELEASES).toContain('0.1.0');
});

describe.each(RELEASES)('the files of release %s', (release) => {
  it.each(['as it was left', 'from its snapshot and log alone'])('give a data directory that opens %s', async (how) => {
    const dir = await copyOf(release);
    const dataDir = join(dir, 'test-only-replica');
    if (how !== 'as it was left') await rm(join(dataDir, 'state'), { recursive: true });
    const connect = await serve(dataDir, join(dir, 'cluster.json'), await reservePorts());
    const admin = await connect(join(dir, 'test-only-admin.key'));
    expect(await admin.membership.get()).toMatchObject({ epoch: 1, deltaMs: 150 });
    await expectContents(admin, await connect(join(dir, 'test-only-app.key')), [...BACKED_UP, LATE], 10);
  });

  it('give a backup that restores', async () => {
    const [cwd, port] = [await copyOf(release), await reservePorts()];
    await outputOf(strongkv(`restore store.backup --dir new --replicas 1 --base-port ${port}`.split(' '), { cwd }));
    const connect = await serve(join(cwd, 'new/replica-0'), join(cwd, 'new/cluster.json'), port);
    const admin = await connect(join(cwd, 'new/admin.key'));
    await expectContents(admin, await connect(join(cwd, 'test-only-app.key')), BACKED_UP, 9);
  });

  it('give an export that imports', async () => {
    const cluster = await TestCluster.start({ replicas: 1 });
    await cluster.output(['import', join(FIXTURES, release, 'export.jsonl')]);
    const pairs = (rows: unknown[][]) => rows.map((row) => row.slice(0, 2));
    expect(pairs(await rowsOf(await cluster.connect()))).toEqual(pairs(BACKED_UP.slice(0, 3)));
  });

  it('give a receipt that verifies', async () => {
    const args = ['verify', 'receipt.json', '--cluster', 'cluster.json', '--json'];
    const verified = JSON.parse(await outputOf(strongkv(args, { cwd: join(FIXTURES, release) })));
    expect(verified).toMatchObject({ revision: 9, signers: ['replica-0'] });
    expect(JSON.stringify(verified.asked)).toContain('app/colour');
  });
});

it('refuses a cluster file with a later feature version, and says to upgrade', async () => {
  const later = { ...(await readJson(join(FIXTURES, '0.1.0/cluster.json'))), featureVersion: 999 };
  expect(() => fromClusterFile(later, 'cluster.json')).toThrow(/is 999.*upgrade strongkv/);
});

it.each([
  ['cluster.json', 'verify receipt.json --cluster cluster.json'],
  ['receipt.json', 'verify receipt.json --cluster cluster.json'],
  ['test-only-replica/format.json', 'replica --data test-only-replica'],
  ['test-only-replica/replica.key', 'replica --data test-only-replica'],
])('refuses a %s of a later release, and says to upgrade', async (file, line) => {
  const cwd = await copyOf('0.1.0');
  await writeFile(join(cwd, file), JSON.stringify({ ...(await readJson(join(cwd, file))), version: 999, novelty: 1 }));
  const { status, stderr } = await strongkv(line.split(' '), { cwd });
  expect(status).toBe(1);
  expect(stderr).toMatch(/is 999.*upgrade strongkv/);
});
