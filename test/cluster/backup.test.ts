// Backup and restore, as an operator types them.
import { existsSync } from 'node:fs';
import { readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BackupReader, type Client, connect, type StoreClient, takeCheckpoint } from '@strongkv/client';
import { joinCluster, prepareNewcomer } from '@strongkv/replica';
import { ClientMessage } from '@strongkv/wire';
import { beforeAll, expect, it } from 'vitest';
import { prefix } from '../gateway/etcd-api.js';
import { gatewayOn } from '../gateway/servers.js';
import { defer } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { Load } from '../support/load.js';
import { allAgree, startReplicaIn } from '../support/newcomers.js';
import { type Launched, launchStrongkv } from '../support/processes.js';

let old: TestCluster;
let content: unknown;
let made: { hash: string };
let acknowledgedRevision: number;

async function contentOf(kv: Client, revision?: number): Promise<unknown> {
  const entries = await kv.list({ prefix: 'app/', ...(revision && { revision }) }).toArray();
  return entries.map((each) => [each.key, each.text(), each.version, each.createRevision, each.modRevision]);
}

beforeAll(async () => {
  old = await TestCluster.start({ replicas: 3, deltaMs: 50 });
  const kv = await old.connect();
  for (const value of ['first', 'second']) await kv.put('app/a', value);
  for (const key of ['app/b', 'app/c']) await kv.put(key, key.repeat(200_000));
  await kv.put('leased', '', { lease: await kv.lease({ ttlMs: 3_600_000 }) });
  await kv.access.grant((await old.output(['keygen', 'app.key'])).trim(), { role: 'write', prefix: 'app/' });
  content = await contentOf(kv);

  const load = new Load(await old.connect());
  acknowledgedRevision = (await kv.put('latest', '')).revision;
  made = (await old.json(['backup', 'all.backup'])) as typeof made;
  await load.stop();
});

it('a backup is private, needs an admin, and overwrites nothing', async () => {
  expect((await stat(join(old.dir, 'all.backup'))).mode & 0o777).toBe(0o600);
  const [again, denied] = await Promise.all([
    old.run(['backup', 'all.backup']),
    old.run(['backup', 'denied.backup', '--key', 'app.key']),
  ]);
  expectError(again, 1, /already exists/);
  expectError(denied, 1, /is not an admin of the whole store/);
  expect((await readdir(old.dir)).filter((name) => name.includes('.backup'))).toEqual(['all.backup']);
});

it('a key that is no admin is given no part of a snapshot', async () => {
  const source = await BackupReader.open(await old.connect(), await takeCheckpoint(await old.connect(), PATIENCE_MS));
  const { connection } = await old.connect({ key: join(old.dir, 'app.key') });
  const answers: unknown[] = [];
  const answered = connection.observeUntil(
    (_replica, event) =>
      event.type === 'message' && event.message.type === 'part' && answers.push(event.message.data) > 0,
    { timeoutMs: PATIENCE_MS },
  );
  for (const link of connection.links)
    link.send(ClientMessage.encode({ type: 'part', checkpoint: source.snapshot, part: 1 }));
  await answered;
  expect(answers).toEqual([undefined]);
});

it('a restored cluster of another size has the data, revisions and grants, under a new id and new keys', async () => {
  await old.kill(...old.all);
  const plan = ['--dir', 'new', '--replicas', '2', '--base-port', `${old.basePort}`, '--hash', made.hash.toUpperCase()];
  const { revision } = (await old.json(['restore', 'all.backup', ...plan])) as { revision: number };
  expect(revision).toBeGreaterThanOrEqual(acknowledgedRevision);
  const dataDir = (index: number): string => join(old.dir, 'new', `replica-${index}`);
  const start = (index: number): Launched =>
    launchStrongkv(['replica', '--data', dataDir(index), '--supervised'], { ipc: true });
  const [first, second] = [start(0), start(1)];
  await Promise.all([first, second].map((replica) => replica.printed(/kept a certified checkpoint/)));
  const open = async (key: string): Promise<StoreClient> => {
    const kv = await connect({
      cluster: join(old.dir, 'new', 'cluster.json'),
      key: join(old.dir, key),
      timeoutMs: PATIENCE_MS,
    });
    defer(() => kv.close());
    return kv;
  };

  const [admin, app] = [await open('new/admin.key'), await open('app.key')];
  expect(await contentOf(app)).toEqual(content);
  expect(await contentOf(app, 2)).toEqual([['app/a', 'first', 1, 2, 2]]);
  expect((await admin.get('leased'))?.lease).toBeDefined();
  expect((await app.put('app/new', '')).revision).toBe(revision + 1);
  await expect(app.put('other', '')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await expect(open('admin.key')).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });

  expectError(await old.run(['get', 'app/a']), 1, /belongs to another cluster/);

  // A newcomer has nothing but the cluster file, which says that the log is not the whole story.
  const dir = join(old.dir, 'new', 'newcomer');
  const newcomer = { id: 'newcomer', address: `127.0.0.1:${old.basePort + 2}`, publicKey: await prepareNewcomer(dir) };
  await admin.membership.change({ epoch: 0, observers: [newcomer] });
  await joinCluster(dir, admin.cluster);
  await (await startReplicaIn(dir)).printed(/fetched a snapshot/);
  await allAgree(admin, ['replica-0', 'replica-1', 'newcomer']);
  await admin.membership.change({ epoch: 1, members: [newcomer], observers: [] });
  await allAgree(admin, ['newcomer']);
  await Promise.all([first, second].map((replica) => replica.signal('SIGTERM')));
  expect(await contentOf(admin)).toEqual([...(content as unknown[]), ['app/new', '', 1, revision + 1, revision + 1]]);
});

it.each<[string, (bytes: Buffer) => Uint8Array, string[], RegExp]>([
  ['is cut short', (bytes) => bytes.subarray(0, bytes.length >> 1), [], /is cut short/],
  ['is altered', (bytes) => bytes.fill('?', 1_500_000, 1_500_001), [], /was altered.*fail their checksum/],
  ['has another hash', (bytes) => bytes, ['--hash', '0'.repeat(64)], /is another backup/],
])('a file that %s is refused, and nothing is left behind', async (_name, change, flags, message) => {
  await writeFile(join(old.dir, 'bad'), change(await readFile(join(old.dir, 'all.backup'))));
  expectError(await old.run(['restore', 'bad', '--dir', 'never/made', '--replicas', '1', ...flags]), 1, message);
  expect(existsSync(join(old.dir, 'never'))).toBe(false);
});

it('a restore warns unless it bumps the revision, which tells a watcher and raises the fencing tokens', async () => {
  const restore = (dir: string, ...flags: string[]) =>
    old.run(['restore', 'all.backup', '--dir', dir, '--replicas', '2', '--base-port', `${old.basePort + 3}`, ...flags]);
  const [plain, bumped, absurd] = await Promise.all([
    restore('plain'),
    restore('bumped', '--bump-revision', '1000000', '--json'),
    restore('absurd', '--bump-revision', `${2 ** 52}`),
  ]);
  expect(plain).toMatchObject({ status: 0, stderr: expect.stringMatching(/^Warning: .*--bump-revision/) });
  expect(bumped).toMatchObject({ status: 0, stderr: '' });
  expectError(absurd, 1, /cannot be raised/);
  const { revision, firstRevision, clusterFile, adminKeyFile, replicas } = JSON.parse(bumped.stdout);
  expect(firstRevision).toBe(revision + 1_000_000);

  await Promise.all(replicas.map(({ dataDir }) => startReplicaIn(join(old.dir, dataDir))));
  const files = { cluster: join(old.dir, clusterFile), key: join(old.dir, adminKeyFile) };
  const kv = await connect({ ...files, timeoutMs: PATIENCE_MS });
  defer(() => kv.close());
  expect(await contentOf(kv)).toEqual(content);
  await expect(contentOf(kv, revision)).rejects.toMatchObject({ code: 'COMPACTED' });

  // The first resumes from a revision that the old cluster made after the backup.
  const stream = (await gatewayOn(kv)).api.open('Watch/Watch');
  await stream.watch({ ...prefix('app/'), startRevision: revision + 50 });
  expect(await stream.next(({ canceled }) => canceled)).toMatchObject({ compactRevision: `${firstRevision}` });
  await stream.watch({ ...prefix('app/'), startRevision: firstRevision });
  await kv.put('app/new', '');
  expect(await stream.awaitEvents('1', 1)).toMatchObject([{ kv: { modRevision: `${firstRevision + 1}` } }]);
  const lock = await kv.lock('L');
  expect(lock.token).toBeGreaterThan(firstRevision);
  await lock.release();
  await allAgree(kv, ['replica-0', 'replica-1']);
});
