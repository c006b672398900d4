// The ways of moving over from etcd that docs/gateway.md gives.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readEtcd } from '@strongkv/gateway';
import { expect, type TestContext, test } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { eventually, outputOf } from '../support/processes.js';
import { bytes, EtcdApi, type Message } from './etcd-api.js';
import { etcdctlFor, gatewayOn, startEtcd } from './servers.js';

async function contentOf(api: EtcdApi): Promise<string[]> {
  const { kvs } = await api.call('KV/Range', { key: bytes('\0'), rangeEnd: bytes('\0') });
  return kvs.map(({ key, value }: Message) => `${key.toString('base64')} ${value.toString('base64')}`);
}

async function bothStores(context: TestContext) {
  const [url, cluster] = [await startEtcd(context), await TestCluster.start({ replicas: 1 })];
  const etcd = new EtcdApi(url);
  await Promise.all(Array.from({ length: 50 }, (_, index) => etcd.put(`app/${index}`, `"{${index}]\n`)));
  await etcd.put('\xff\0', bytes('\xc3\x28'));
  await etcd.put('empty');
  await etcd.put('large', Buffer.alloc(1_400_000, 7));
  return { url, etcd, etcdctl: etcdctlFor(context, url), cluster, gateway: await gatewayOn(await cluster.connect()) };
}

test("import reads etcdctl's dump, but for leased keys", async (context) => {
  const { etcd, etcdctl, cluster, gateway } = await bothStores(context);
  const expected = await contentOf(etcd);
  await etcd.put('lock', 'held', { lease: (await etcd.call('Lease/LeaseGrant', { TTL: 600 })).ID });
  const dump = await outputOf(etcdctl(['get', '', '--prefix', '--write-out', 'json']).finished);

  writeFileSync(join(cluster.dir, 'etcd.json'), dump.slice(0, -100));
  expectError(await cluster.run(['import', '--etcd', 'etcd.json']), 1, /cut short.*nothing was imported/);
  expectError(await cluster.run(['import', 'etcd.json']), 1, /give --etcd/);
  writeFileSync(join(cluster.dir, 'etcd.json'), dump);
  expect(await cluster.json(['import', '--etcd', 'etcd.json'])).toEqual({ imported: 53, skipped: 1 });
  expect(await contentOf(gateway.api)).toEqual(expected);
});

test('import reads a running etcd, as its user if it has any', async (context) => {
  const { url, etcd, etcdctl, cluster, gateway } = await bothStores(context);
  const expected = await contentOf(etcd);
  await etcd.put('lock', 'held', { lease: (await etcd.call('Lease/LeaseGrant', { TTL: 600 })).ID });
  expect(await cluster.json(['import', url])).toEqual({ imported: 53, skipped: 1 });
  expect(await contentOf(gateway.api)).toEqual(expected);

  for (const command of ['user add root:secret', 'user grant-role root root', 'auth enable']) {
    if (command.includes('grant-role')) await outputOf(etcdctl('role add root').finished);
    await outputOf(etcdctl(command).finished);
  }
  const address = url.slice('http://'.length);
  expectError(await cluster.run(['import', address]), 1, /user name is empty.*--etcd-user.*nothing was imported/);
  expectError(
    await cluster.run(['import', url, '--etcd-user', 'root'], { input: 'wrong' }),
    1,
    /authentication failed/,
  );
  const env = { ETCDCTL_USER: 'root', ETCDCTL_PASSWORD: 'secret' };
  expect(await cluster.json(['import', '--etcd', address, '--keep-leased'], { env })).toEqual({
    imported: 54,
    skipped: 0,
  });
});

test('import reads all pages at the revision of the first', async (context) => {
  const url = await startEtcd(context);
  const etcd = new EtcdApi(url);
  await Promise.all(Array.from({ length: 100 }, (_, index) => etcd.put(`${index}`)));
  let read = 0;
  for await (const { total } of readEtcd(url, {})) {
    if (read++ === 0) await etcd.call('KV/DeleteRange', { key: bytes('\0'), rangeEnd: bytes('\0') });
    expect(total).toBe(100);
  }
  expect(read).toBe(100);
});

test('import says why it cannot read an address', async () => {
  const cluster = await TestCluster.start({ replicas: 1 });
  const [replica, nobody] = [0, 5].map((offset) => `127.0.0.1:${cluster.basePort + offset}`);
  expectError(await cluster.run(['import', `http://${nobody}`]), 1, /ECONNREFUSED.*that etcd is running/);
  expectError(await cluster.run(['import', `http://${replica}`]), 1, /cannot read etcd.*check the address/);
  const withSecret = await cluster.run(['import', `http://root:hunter2@${nobody}`]);
  expectError(withSecret, 2, /--etcd-user/);
  expect(withSecret.stderr).not.toContain('hunter2');
});

test('make-mirror copies into the gateway, and follows on', async (context) => {
  const { etcd, etcdctl, gateway } = await bothStores(context);
  etcdctl(['make-mirror', gateway.url]);
  const isMirrored = async () => expect(await contentOf(gateway.api)).toEqual(await contentOf(etcd));
  const shows = (key: string) =>
    eventually(async () =>
      expect(await gateway.api.call('KV/Range', { key: bytes(key) })).toMatchObject({ count: '1' }),
    );
  await shows('\xff\0');
  await etcd.call('KV/DeleteRange', { key: bytes('app/1'), rangeEnd: bytes('app/2') });
  await etcd.put('last');
  await shows('last');
  await isMirrored();
});
