// Changes of members and settings, on real processes.
import { chmod, copyFile, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { connect, loadCluster, type Receipt, type ReplicaUp, takeCheckpoint, verifyReceipt } from '@strongkv/client';
import { joinCluster, prepareNewcomer } from '@strongkv/replica';
import { FEATURE_VERSION, toClusterFile } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { devReady } from '../support/dev.js';
import { expectError } from '../support/expectations.js';
import { Load } from '../support/load.js';
import { allAgree, Newcomer, PATIENTLY, remarked, startReplicaIn } from '../support/newcomers.js';
import { reservePorts } from '../support/ports.js';
import { eventually, type Launched, outputOf, strongkv } from '../support/processes.js';

const member = (cluster: TestCluster, ...args: string[]): Promise<string> =>
  cluster.output(['member', ...args, ...PATIENTLY]);

it('every replica is replaced under load, with no failed call and no gap in a watch', {
  timeout: 300_000,
}, async () => {
  const cluster = await TestCluster.start({ replicas: 3 });
  const kv = await cluster.connect();
  const watch = kv.watch({ prefix: 'n' });
  const seen: string[] = [];
  const watching = (async () => {
    for await (const { revision, entry } of watch) {
      seen.push(`${revision}: ${entry?.text()}`);
      if (entry?.text() === 'last') return;
    }
  })();
  const written: string[] = [];
  const write = async (value: string): Promise<void> => {
    written.push(`${(await kv.put('n', value)).revision}: ${value}`);
    expect((await kv.get('n'))?.text()).toBe(value);
  };
  let isReplacing = true;
  const load = async (): Promise<void> => {
    while (isReplacing) await write(String(written.length));
    await write('last');
  };
  const replaceAll = async (): Promise<void> => {
    for (const old of cluster.all) {
      const newcomer = await Newcomer.prepare(cluster, old + 3);
      const { output } = await newcomer.enterBy('replace', `replica-${old}`, '--id', newcomer.id);
      expect(output).toContain(`replica-${old} is retired, and may be stopped now`);
      await cluster.kill(old);
      const before = written.length;
      await eventually(() => expect(written.length).toBeGreaterThan(before));
    }
  };
  await Promise.all([replaceAll().finally(() => (isReplacing = false)), load(), watching]);

  expect(seen).toEqual(written);
  // Each write ran once.
  expect(await kv.get('n')).toMatchObject({ version: written.length });
  await allAgree(kv, ['replica-3', 'replica-4', 'replica-5']);
  expect(await loadCluster(cluster.clusterFile)).toMatchObject({ epoch: 6, faults: 1 });
});

it('a lost disk is replaced under the same name and address, by a command that is interrupted', async () => {
  const cluster = await TestCluster.start({ replicas: 3 });
  const kv = await cluster.connect();
  await kv.put('a', 'kept');
  await cluster.kill(2);
  await rm(cluster.dataDir(2), { recursive: true });
  const [refused, status] = await Promise.all([
    cluster.run(['member', 'remove', 'replica-0', ...PATIENTLY]),
    cluster.output(['status']),
  ]);
  expectError(refused, 1, /not made, as writes would need 2 of 2 members.*replica-2: connection refused.*--force/);
  expect(status).toMatch(/can take no more faults|more than it can take/);

  const newcomer = await Newcomer.prepare(cluster, 2);
  const replace = ['replace', 'replica-2', '--public-key', newcomer.publicKey];
  const first = cluster.launch(['member', ...replace, ...PATIENTLY]);
  await remarked(first, 'Waiting for replica-2');
  await first.signal('SIGKILL');
  await newcomer.start();
  const done = await member(cluster, ...replace);
  expect(done).toMatch(/replica-2\.old is retired.*\nEpoch 2 has 3 members, t = 1/);
  expect(await member(cluster, ...replace)).toBe(done);

  await cluster.kill(0);
  expect(await kv.compareAndSet('a', 'kept', 'changed')).toBe(true);
});

it('one replica grows to three and shrinks to another one, and dev runs what is left', {
  timeout: 300_000,
}, async () => {
  const cluster = await TestCluster.start({ replicas: 1 });
  const kv = await cluster.connect();
  await kv.put('a', '1');
  const [second, third] = [await Newcomer.prepare(cluster, 1), await Newcomer.prepare(cluster, 2)];
  const { replica, output } = await second.enterBy('add', second.id);
  expect(output).toContain('2 members, t = 0');
  const observer = await third.enterBy('add', third.id, '--observer');
  await allAgree(kv, ['replica-0', 'replica-1', 'replica-2']);
  expect(await cluster.output(['status'])).toMatch(/replica-2 .*, observer/);
  expect(await member(cluster, 'promote', third.id)).toContain('3 members, t = 1');
  expect(await kv.compareAndSet('a', '1', '2')).toBe(true);

  expect(await member(cluster, 'remove', 'replica-0')).toContain('2 members, t = 0');
  await cluster.kill(0);
  expect(await member(cluster, 'demote', second.id)).toContain('1 member, t = 0');
  await kv.membership.change({ epoch: 6, observers: [] });
  await Promise.all([replica.signal('SIGKILL'), observer.replica.signal('SIGKILL')]);

  await writeFile(cluster.clusterFile, JSON.stringify(toClusterFile(kv.cluster)));
  const dev = cluster.launch(['dev', '--dir', cluster.dir, '--replicas', '1']);
  expect(await devReady(dev)).toHaveLength(1);
  expect((await kv.get('a'))?.text()).toBe('2');
  await dev.signal('SIGINT');
});

it('a replica that was away, and a client with an old file, follow the changes', async () => {
  const cluster = await TestCluster.start({ replicas: 3 });
  const oldFile = join(cluster.dir, 'old.json');
  await copyFile(cluster.clusterFile, oldFile);
  await chmod(oldFile, 0o444);
  const kv = await cluster.connect();
  await cluster.kill(2);
  const changed = await kv.membership.change({ ...(await kv.membership.get()), deltaMs: 120 });
  expect(changed).toMatchObject({ epoch: 1, deltaMs: 120 });
  await expect(kv.membership.change({ epoch: 0, deltaMs: 1 })).rejects.toMatchObject({ reason: 'stale-epoch' });
  const unsupported = /replica-0 supports \d+, .*replica-2 does not answer/;
  await eventually(() => expect(kv.membership.change({ epoch: 1, featureVersion: 999 })).rejects.toThrow(unsupported));

  const set = await cluster.run(['member', 'set', '--quota', '1GiB', '--cluster', oldFile, ...PATIENTLY]);
  expect(set.stdout).toMatch(/Now: .*quota 1(.0)? GiB/);
  expect(set).toMatchObject({ status: 0, stderr: expect.stringMatching(/cannot refresh .*old\.json .*read-only/) });
  const address = `127.0.0.1:${cluster.basePort + 9}`;
  await member(cluster, 'move', 'replica-2', address);
  await copyFile(cluster.clusterFile, join(cluster.dataDir(2), 'cluster.json'));
  await cluster.start(2);
  await cluster.kill(1);
  await kv.membership.change({ epoch: 3, deltaMs: 110 });
  await cluster.start(1);
  await allAgree(kv, ['replica-0', 'replica-1', 'replica-2']);
  await cluster.kill(0);

  const late = await connect({ cluster: oldFile, key: cluster.adminKeyFile, timeoutMs: PATIENCE_MS });
  defer(() => late.close());
  const receipts: Receipt[] = [];
  await late.put('a', 'b', { onReceipt: (receipt) => receipts.push(receipt) });
  const receipt = JSON.stringify(receipts[0]);
  await expect(verifyReceipt(oldFile, receipt)).rejects.toThrow('refresh the file');
  expect(await verifyReceipt(await late.membership.clusterFile(), receipt)).toMatchObject({ epoch: 4 });
  await member(cluster, 'refresh');
  const listed = await cluster.json(['member', 'list']);
  expect(listed).toMatchObject({ epoch: 4, deltaMs: 110, quotaBytes: 2 ** 30, members: [{}, {}, { address }] });
  expect(await loadCluster(cluster.clusterFile)).toMatchObject({ epoch: 4 });
});

it('a newcomer joins after the log was pruned, and then holds the only copy', async () => {
  const cluster = await TestCluster.start({ replicas: 1 });
  const kv = await cluster.connect();
  const { revision } = await kv.put('a', 'pruned');
  // Its snapshot is then of a later epoch than its first.
  await kv.membership.change({ epoch: 0, checkpointBytes: 1024 });
  await takeCheckpoint(kv, PATIENCE_MS);
  await eventually(async () => expect(((await kv.status()).replicas[0] as ReplicaUp).prunedHeight).toBeGreaterThan(0));

  const load = new Load(await cluster.connect());
  const newcomer = await Newcomer.prepare(cluster, 1);
  const { replica, output } = await newcomer.enterBy('replace', 'replica-0', '--id', newcomer.id);
  expect(output).toContain('replica-0 is retired, and may be stopped now');
  await replica.printed(/fetched a snapshot/);
  await load.stop();
  await cluster.kill(0);
  expect(await kv.get('a')).toMatchObject({ modRevision: revision });
  expect(await kv.put('a', 'next')).toMatchObject({ revision: load.revision + 1 });
  expect(await kv.membership.get()).toMatchObject({ checkpointBytes: 1024, members: [{ id: newcomer.id }] });
});

it('--force makes a change that leaves no quorum, and the cluster goes on once there is one', async () => {
  const cluster = await TestCluster.start({ replicas: 1 });
  const kv = await cluster.connect();
  await kv.put('a', '1');
  const absent = await Newcomer.prepare(cluster, 1);
  const add = ['add', absent.id, ...absent.flags];
  const unforced = await cluster.run(['member', ...add, '--wait', '1ms', ...PATIENTLY]);
  expect(unforced).toMatchObject({ status: 1, stderr: expect.stringContaining('replica-1 has not caught up') });
  expect(await member(cluster, ...add, '--force')).toContain('Epoch 2 has 2 members, t = 0');
  expect(await kv.status()).toMatchObject({ hasQuorum: false });

  await absent.start();
  expect(await kv.compareAndSet('a', '1', '2')).toBe(true);
  await allAgree(kv, ['replica-0', 'replica-1']);

  const move = ['move', absent.id, `127.0.0.1:${cluster.basePort + 2}`];
  expectError(await cluster.run(['member', ...move, ...PATIENTLY]), 1, /its address changes.*--force/);
  expect(await member(cluster, ...move, '--force')).toContain('Epoch 3 has 2 members');
});

it('the feature version rises only after a rolling upgrade, and an old release then stops', async () => {
  const cluster = await TestCluster.start({ replicas: 3 });
  const kv = await cluster.connect();
  const next = FEATURE_VERSION + 1;
  const raise = ['member', 'set', '--feature-version', `${next}`, ...PATIENTLY];
  const upgrade = async (index: number): Promise<Launched> => {
    await cluster.process(index).signal('SIGTERM');
    const env = { NODE_OPTIONS: `--import ${new URL('../support/next-release.js', import.meta.url)}` };
    const upgraded = await startReplicaIn(cluster.dataDir(index), env);
    await kv.put('upgraded', `${index}`);
    await allAgree(kv, ['replica-0', 'replica-1', 'replica-2']);
    return upgraded;
  };
  for (const index of [0, 1]) await upgrade(index);
  expectError(await cluster.run(raise), 1, new RegExp(`every replica upgraded.*replica-2 supports ${FEATURE_VERSION}`));
  const last = await upgrade(2);
  expect(await cluster.output(raise)).toContain(`feature version ${next},`);
  await kv.put('raised', '');
  await allAgree(kv, ['replica-0', 'replica-1', 'replica-2']);
  await expect(kv.membership.change({ epoch: 1, featureVersion: FEATURE_VERSION })).rejects.toThrow(/featureVersion/);

  await last.signal('SIGTERM');
  const old = await strongkv(['replica', '--data', cluster.dataDir(2)]);
  expect(old).toMatchObject({ status: 1, stderr: expect.stringMatching(`feature version ${next}.*upgrade strongkv`) });
  expect((await kv.get('upgraded'))?.text()).toBe('2');
});

it('a cluster is formed from public keys, and a directory joins only once', async () => {
  const [cwd, port] = [await scratchDirectory(), await reservePorts()];
  const run = async (...args: string[]): Promise<string> => (await outputOf(strongkv(args, { cwd }))).trim();
  const [a, b, stranger, file] = [join(cwd, 'a'), join(cwd, 'b'), join(cwd, 'c'), join(cwd, 'cluster.json')];
  const [admin, keyA] = await Promise.all([run('keygen', 'admin.key'), run('member', 'prepare', '--data', a)]);
  expect(await prepareNewcomer(a)).toBe(keyA);
  const keys = `${keyA},${await prepareNewcomer(b)}`;
  await run('member', 'form', file, '--base-port', String(port), '--public-keys', keys, '--admins', admin);
  expect(await readFile(file, 'utf8')).not.toContain('secret');
  const cluster = await loadCluster(file);
  expect(await run('member', 'join', '--data', a, '--cluster', file)).toContain('is now replica-0');
  await joinCluster(b, cluster);

  const strangersKey = await prepareNewcomer(stranger);
  await expect(joinCluster(stranger, cluster)).rejects.toThrow('does not list the key');
  expect(await prepareNewcomer(stranger)).toBe(strangersKey);
  await expect(joinCluster(a, cluster)).rejects.toThrow('has joined a cluster already');
  await expect(prepareNewcomer(a)).rejects.toThrow('has joined a cluster already');

  const [, second] = await Promise.all([startReplicaIn(a), startReplicaIn(b)]);
  const kv = await connect({ cluster: file, key: join(cwd, 'admin.key'), timeoutMs: PATIENCE_MS });
  defer(() => kv.close());
  expect(await kv.put('a', 'b')).toMatchObject({ revision: 2 });

  await second.signal('SIGKILL');
  await rm(b, { recursive: true });
  await expect(joinCluster(b, cluster)).rejects.toThrow('holds no new key');
  await prepareNewcomer(b);
  await expect(joinCluster(b, cluster)).rejects.toThrow('does not list the key');
});
