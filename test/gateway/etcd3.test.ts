// The etcd3 npm package against the gateway.
import { once } from 'node:events';
import { Etcd3, EtcdLeaseInvalidError, EtcdLockFailedError } from 'etcd3';
import { beforeAll, expect, test } from 'vitest';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/processes.js';
import { gatewayOn } from './servers.js';

let etcd: Etcd3;

beforeAll(async () => {
  const cluster = await TestCluster.start({ replicas: 1 });
  const { url } = await gatewayOn(await cluster.connect());
  etcd = new Etcd3({ hosts: url, grpcOptions: { 'grpc.enable_http_proxy': 0 } });
  defer(() => etcd.close());
});

test('keys and values, in a namespace', async () => {
  const kv = etcd.namespace('kv/');
  await Promise.all([kv.put('a').value('3'), kv.put('b').value('1'), kv.put('c').value('2')]);
  expect(await kv.getAll().strings()).toEqual({ a: '3', b: '1', c: '2' });
  expect(await kv.getAll().sort('Value', 'Descend').limit(2).keys()).toEqual(['a', 'c']);
  expect(await kv.getAll().count()).toBe(3);
  expect(String((await kv.put('a').value('4').getPrevious()).value)).toBe('3');
  const swap = () => kv.if('a', 'Value', '==', '4').then(kv.put('a').value('5')).else(kv.get('a')).commit();
  expect([(await swap()).succeeded, (await swap()).succeeded]).toEqual([true, false]);
  expect((await kv.delete().all()).deleted).toBe('3');
  expect(await kv.get('a')).toBeNull();
});

test('watches', async () => {
  const seen: string[] = [];
  const all = await etcd.watch().prefix('w/').withPreviousKV().create();
  const deletes = await etcd.watch().key('w/a').only('delete').create();
  all.on('put', ({ key, value }, previous) => seen.push(`${key}: ${previous?.value} to ${value}`));
  deletes.on('put', () => seen.push('a put passed the filter'));
  const deleted = once(deletes, 'delete');
  await etcd.put('w/a').value('1');
  await etcd.put('w/a').value('2');
  await etcd.delete().key('w/a');
  expect(String((await deleted)[0].key)).toBe('w/a');
  await eventually(() => expect(seen).toEqual(['w/a: undefined to 1', 'w/a: 1 to 2']));
  await Promise.all([all.cancel(), deletes.cancel()]);
});

test('a lease is kept alive, and its loss is noticed', async () => {
  const lease = etcd.lease(600, { autoKeepAlive: false });
  await lease.put('leased').value('x');
  expect((await lease.keepaliveOnce()).TTL).toBe('600');
  await etcd.leaseClient.leaseRevoke({ ID: await lease.grant() });
  await expect(lease.keepaliveOnce()).rejects.toBeInstanceOf(EtcdLeaseInvalidError);
  expect(await etcd.get('leased')).toBeNull();
});

test('locks', async () => {
  const held = await etcd.lock('lock').ttl(600).acquire();
  await expect(etcd.lock('lock').acquire()).rejects.toBeInstanceOf(EtcdLockFailedError);
  await held.release();
  expect(await etcd.lock('lock').do(() => 'mine')).toBe('mine');
});

test('elections', async () => {
  const election = etcd.election('primary', 600);
  const first = await election.campaign('one').wait();
  const observer = await election.observe();
  const second = election.campaign('two');
  const elected = second.wait();
  await first.proclaim('one again');
  await eventually(() => expect(observer.leader()).toBe('one again'));
  await first.resign();
  await elected;
  expect(await election.leader()).toBe('two');
  await eventually(() => expect(observer.leader()).toBe('two'));
  await observer.cancel();
  await second.resign();
});

test('software transactions that conflict lose no update', async () => {
  const increment = () =>
    etcd.stm({ retries: 100 }).transact(async (tx) => {
      await tx.put('counter').value(((await tx.get('counter').number()) ?? 0) + 1);
    });
  await Promise.all(Array.from({ length: 8 }, increment));
  expect(await etcd.get('counter').number()).toBe(8);
});
