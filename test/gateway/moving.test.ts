// The two ways of moving over from etcd that docs/gateway.md gives.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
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
  return { etcd, etcdctl: etcdctlFor(context, url), cluster, gateway: await gatewayOn(await cluster.connect()) };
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
