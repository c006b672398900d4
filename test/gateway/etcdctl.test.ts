// Debian's etcdctl against `strongkv gateway`, on a cluster of which one replica lies to clients throughout.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { reservePorts } from '../support/ports.js';
import { eventually, type Launched, outputOf } from '../support/processes.js';
import { bytes, EtcdApi } from './etcd-api.js';
import { type Etcdctl, etcdctlFor, launchGateway } from './servers.js';

const LIAR = 4;

let cluster: TestCluster;
let gateway: Launched;
let endpoint: string;

/** Five replicas, so that one may lie and another be killed. */
beforeAll(async () => {
  cluster = await TestCluster.create({ replicas: 5 });
  endpoint = `127.0.0.1:${await reservePorts()}`;
  gateway = await launchGateway(cluster, endpoint);
  const liar = cluster.launch(['chaos', 'replica', '--data', cluster.dataDir(LIAR), '--behaviour', 'lie-to-clients']);
  await Promise.all([cluster.start(0, 1, 2, 3), liar.printed(/"msg":"started"/)]);
});

const output = (launched: Launched): Promise<string> => outputOf(launched.finished);
const lines = async (launched: Launched): Promise<string[]> => (await output(launched)).split('\n').filter(Boolean);
const json = async (launched: Launched) => JSON.parse(await output(launched));

async function waiters(etcdctl: Etcdctl, name: string, count: number): Promise<void> {
  await eventually(async () => expect(await lines(etcdctl(`get ${name}/ --prefix --keys-only`))).toHaveLength(count));
}

/** `p` starts every key. */
function testEveryCommand(p: string): void {
  test('put, get and del', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    expect(await lines(etcdctl(`put ${p}/a 1`))).toEqual(['OK']);
    await output(etcdctl(`put ${p}/b 2`));
    expect(await lines(etcdctl(`put ${p}/a 3 --prev-kv`))).toEqual(['OK', `${p}/a`, '1']);
    expect(await lines(etcdctl(`get ${p}/ --prefix --sort-by MODIFY`))).toEqual([`${p}/b`, '2', `${p}/a`, '3']);
    expect(await lines(etcdctl(`del ${p}/ --prefix`))).toEqual(['2']);
    expect(await lines(etcdctl(`get ${p}/a`))).toEqual([]);
  });

  test('txn', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    const input = `create("${p}-txn") = "0"\n\nput ${p}-txn first\n\nget ${p}-txn\n\n`;
    expect(await lines(etcdctl('txn', { input }))).toEqual(['SUCCESS', 'OK']);
    expect(await lines(etcdctl('txn', { input }))).toEqual(['FAILURE', `${p}-txn`, 'first']);
  });

  test('watch and compaction', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    const key = `${p}-watched`;
    const first = (await json(etcdctl(`put ${key} 1 -w json`))).header.revision;
    const watch = etcdctl(`watch ${key} --rev ${first} --prev-kv`);
    const last = (await json(etcdctl(`del ${key} -w json`))).header.revision;
    await watch.printed(/DELETE[\s\S]*\n\n/);
    expect(watch.stdout).toBe(`PUT\n${key}\n1\nDELETE\n${key}\n1\n${key}\n\n`);

    expect(await lines(etcdctl(`compaction ${last}`))).toEqual([`compacted revision ${last}`]);
    for (const command of ['get', 'watch']) {
      const { status, stderr } = await etcdctl(`${command} ${key} --rev ${first}`).finished;
      expect([status === 0, stderr]).toEqual([false, expect.stringContaining('required revision has been compacted')]);
    }
  });

  test('lease', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    const id = /^lease (\w+) granted with TTL\(600s\)$/.exec(
      await output(etcdctl('lease grant 600')).then((text) => text.trim()),
    )?.[1];
    await output(etcdctl(`put ${p}-leased x --lease ${id}`));
    expect(await lines(etcdctl(`lease keep-alive --once ${id}`))).toEqual([`lease ${id} keepalived with TTL(600)`]);
    expect(await output(etcdctl(`lease timetolive --keys ${id}`))).toContain(`attached keys([${p}-leased])`);
    expect(await lines(etcdctl('lease list'))).toContain(id);
    expect(await lines(etcdctl(`lease revoke ${id}`))).toEqual([`lease ${id} revoked`]);
    expect(await lines(etcdctl(`get ${p}-leased`))).toEqual([]);
  });

  test('lock', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    const holder = etcdctl(`lock ${p}-lock --ttl 60`);
    await holder.printed(/-lock\//);
    const waiter = etcdctl(`lock ${p}-lock --ttl 60 echo mine`);
    await waiters(etcdctl, `${p}-lock`, 2);
    expect(waiter.stdout).toBe('');
    await holder.signal('SIGINT');
    expect(await lines(waiter)).toEqual(['mine']);
  });

  test('elect', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    const observer = etcdctl(`elect --listen ${p}-election`);
    const first = etcdctl(`elect ${p}-election one`);
    await Promise.all([first.printed(/\none\n/), observer.printed(/\none\n/)]);
    const second = etcdctl(`elect ${p}-election two`);
    await waiters(etcdctl, `${p}-election`, 2);
    expect(second.stdout).toBe('');
    await first.signal('SIGINT');
    await Promise.all([second.printed(/\ntwo\n/), observer.printed(/\ntwo\n/)]);
  });
}

describe('while a replica lies', () => testEveryCommand('lying'));

describe('when the sender is killed too', () => {
  test('a watch and a lock outlast the sender', async (context) => {
    const etcdctl = etcdctlFor(context, endpoint);
    const { header } = await json(etcdctl('put across before -w json'));
    const watch = etcdctl(`watch across --rev ${header.revision}`);
    const holder = etcdctl('lock held --ttl 60');
    await Promise.all([watch.printed(/before/), holder.printed(/held\//)]);
    const kv = await cluster.connect();
    const senderIndex = async (): Promise<number> => {
      const { sender } = await kv.status();
      expect(sender).not.toBeNull();
      return cluster.cluster.members.findIndex(({ id }) => id === sender);
    };
    const sender = await eventually(senderIndex);
    await cluster.kill(sender);

    expect(await lines(etcdctl('put across after'))).toEqual(['OK']);
    await watch.printed(/after\n/);
    expect(watch.stdout).toBe('PUT\nacross\nbefore\nPUT\nacross\nafter\n');
    expect(await eventually(senderIndex)).not.toBe(sender);
    await waiters(etcdctl, 'held', 1);
  });

  testEveryCommand('killed');
});

test('member list, endpoint status and endpoint health', async (context) => {
  const etcdctl = etcdctlFor(context, endpoint);
  const members = (await lines(etcdctl('member list'))).map((line) => line.split(', '));
  expect(members.map((fields) => fields.slice(1))).toEqual(
    cluster.cluster.members.map(({ id, address }) => [
      'started',
      id,
      `strongkv://${address}`,
      `http://${endpoint}`,
      'false',
    ]),
  );
  const { revision } = (await json(etcdctl('put status x -w json'))).header;
  const [{ Status: status }] = await json(etcdctl('endpoint status -w json'));
  expect(status).toMatchObject({ version: '3.7.4', raftTerm: 1 });
  expect(status.header.revision).toBeGreaterThanOrEqual(revision);
  expect(Math.min(status.dbSize, status.raftIndex)).toBeGreaterThan(0);
  expect(members.map(([id]) => Number(BigInt(`0x${id}`)))).toContain(status.leader);
  // With a scheme, etcdctl 3.4 sends the whole URL as the host.
  const [row] = await lines(etcdctlFor(context, `http://${endpoint}`)('endpoint status'));
  expect(row.split(', ')[4], 'is leader').toBe('true');
  expect(await json(etcdctl('endpoint health -w json'))).toMatchObject([{ health: true }]);
  expect(await lines(etcdctl('alarm list'))).toEqual([]);
});

test('a password does no harm where there are no users', async (context) => {
  expect(await lines(etcdctlFor(context, endpoint, '--user=root:secret')('put open x'))).toEqual(['OK']);
});

test('gateways that advertise each other are all in the member list, and one of them leads', async (context) => {
  const port = await reservePorts();
  const urls = [0, 1, 2].map((index) => `http://127.0.0.1:${port + index}`);
  const launch = (url: string, index: number) =>
    launchGateway(
      cluster,
      url.slice('http://'.length),
      '--advertise-url',
      (index ? urls : urls.toReversed()).join(', '),
    );
  await Promise.all(urls.map(launch));
  await eventually(async () => {
    const rows = (await lines(etcdctlFor(context, urls[1])('endpoint status --cluster'))).map((row) => row.split(', '));
    expect(new Set(rows.map(([url]) => url))).toEqual(new Set(urls));
    expect(new Set(rows.filter((row) => row[4] === 'true').map(([url]) => url)).size).toBe(1);
  });
});

test.for([
  ['user list', 'strongkv gateway-user'],
  ['role list', 'strongkv access'],
  ['member remove 1', 'strongkv member'],
  ['snapshot save unused.db', 'strongkv backup'],
  ['defrag', 'strongkv compact'],
])('%s is unimplemented, and the error names %s', async ([command = '', advice], context) => {
  const { status, stderr } = await etcdctlFor(context, endpoint)(command, { cwd: cluster.dir }).finished;
  expect(status).not.toBe(0);
  expect(stderr).toMatch(new RegExp(`Unimplemented.*${advice}`));
});

test('a Unix socket is private, and one that a killed gateway left is replaced', async (context) => {
  const cwd = await scratchDirectory();
  const path = join(cwd, 'etcd.sock');
  await (await launchGateway(cluster, `unix:${path}`)).signal('SIGKILL');
  const second = await launchGateway(cluster, `unix://${path}`);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(await lines(etcdctlFor(context, `unix://${path}`)('put socket x'))).toEqual(['OK']);
  expect(await new EtcdApi(`unix://${path}`).call('KV/Range', { key: bytes('socket') })).toMatchObject({ count: '1' });
  expect((await second.signal('SIGTERM')).status).toBe(0);
  expect(() => statSync(path)).toThrow('ENOENT');
});

test('a watch resumes through a restart of the gateway, and misses nothing', async (context) => {
  const etcdctl = etcdctlFor(context, endpoint);
  const { header } = await json(etcdctl('put resumed 1 -w json'));
  const watch = etcdctl(`watch resumed --rev ${header.revision}`);
  await watch.printed(/1\n/);
  expect(await gateway.signal('SIGTERM')).toMatchObject({ status: 0, stderr: '' });
  await cluster.output(['put', 'resumed', '2', '--timeout', '60s']);
  await launchGateway(cluster, endpoint);
  await watch.printed(/2\n/);
  expect(watch.stdout).toBe('PUT\nresumed\n1\nPUT\nresumed\n2\n');
});
