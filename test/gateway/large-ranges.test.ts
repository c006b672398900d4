// Counts without a scan for each page, and answers that are more than one command can give.
import { once } from 'node:events';
import { SeededRandom } from '@strongkv/chaos';
import type { StoreClient } from '@strongkv/client';
import { beforeAll, expect, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { bytes, type EtcdApi, type Message, prefix } from './etcd-api.js';
import { gatewayOn } from './servers.js';

const MIB = 1024 * 1024;

let cluster: TestCluster;
let kv: StoreClient;
let own: StoreClient;
let api: EtcdApi;

const keyOf = (name: string, index: number): string => `${name}/${String(index).padStart(5, '0')}`;
const keysOf = (kvs: Message[]): string[] => kvs.map(({ key }) => String(key));

async function fill(name: string, count: number): Promise<void> {
  const put = (index: number) => ({ put: { key: keyOf(name, index), value: '' } });
  const batch = (at: number) => kv.txn({ success: Array.from({ length: 100 }, (_, index) => put(100 * at + index)) });
  await Promise.all(Array.from({ length: count / 100 }, (_, at) => batch(at)));
}

/** Gives the function that tells how many keys the replicas have counted for the gateway since. */
function countScannedKeys(): () => number {
  let keys = 0;
  const submit = own.connection.submit.bind(own.connection);
  const spy = vi.spyOn(own.connection, 'submit').mockImplementation(async (command, terms) => {
    const settled = await submit(command, terms);
    if (command.countOnly) keys += settled.outcome.result.count ?? 0;
    return settled;
  });
  defer(() => spy.mockRestore());
  return () => keys;
}

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  [kv, own] = [await cluster.connect(), await cluster.connect()];
  ({ api } = await gatewayOn(own));
});

test.each([
  ['after its last key', (last: string) => ({ key: bytes(`${last}\0`) })],
  ['at its last key', (last: string) => ({ key: bytes(last) })],
  ['backwards', (last: string) => ({ rangeEnd: bytes(last), sortOrder: 'Descend' })],
])('paging %s scans the range once, while it changes', async (name, goOn) => {
  await fill(name, 3000);
  const scanned = countScannedKeys();
  let request: Message = { ...prefix(`${name}/`), limit: 100, sortOrder: goOn('').sortOrder };
  for (let pages = 0; ; pages++) {
    const { kvs, count, more, header } = await api.call('KV/Range', request);
    const range = { start: String(request.key), end: String(request.rangeEnd), revision: Number(header.revision) };
    expect(Number(count)).toBe(await kv.count(range));
    if (!more) break;
    await Promise.all([kv.put(`${keyOf(name, 1500 + pages)}+`, ''), kv.delete(keyOf(name, 1400 + pages))]);
    request = { ...request, ...goOn(String(kvs.at(-1).key)) };
  }
  expect(scanned()).toSatisfy((keys) => keys > 2500 && keys < 3300);
});

test('a count is right at any revision, whatever has been written or compacted since the last', async () => {
  await fill('count', 2000);
  const random = new SeededRandom(18);
  const scanned = countScannedKeys();
  const someKey = () => keyOf('count', random.between(0, 2500));
  let [floor, revision] = Array(2).fill((await kv.put('elsewhere', '')).revision);
  for (let step = 0; step < 120; step++) {
    const start = random.between(0, 2500);
    const lease = random.chance(0.1) ? await kv.leases.grant({ ttlMs: 600_000 }) : undefined;
    for (let count = random.between(0, 3); count > 0; count--) await kv.put(someKey(), '', { lease: lease?.id });
    if (lease) await kv.leases.revoke(lease.id);
    ({ revision } = await kv.delete({
      start: keyOf('count', start),
      end: keyOf('count', start + random.between(1, 4)),
    }));
    if (step % 40 === 39) floor = revision;
    if (step % 40 === 39) await kv.compact(revision);
    const at = random.chance(0.5) ? 0 : random.between(floor, revision);
    const options = random.pick([{ countOnly: true }, { limit: 1 }, { limit: 2, minModRevision: floor }]);
    const { count } = await api.call('KV/Range', { ...prefix('count/'), ...options, revision: at });
    expect(Number(count), `step ${step}`).toBe(await kv.count({ prefix: 'count/', revision: at || revision }));
  }
  expect(scanned(), 'at first, and after a compaction').toBeLessThan(4 * 2500);
});

test('a count that is remembered is not told to a key that has lost the right to it', async () => {
  await fill('secret', 200);
  const publicKey = (await cluster.output(['keygen', 'app.key'])).trim();
  for (const name of ['secret/', 'other/']) await kv.access.grant(publicKey, { role: 'read', prefix: name });
  const { api: app } = await gatewayOn(await cluster.connect({ key: `${cluster.dir}/app.key` }));
  const count = () => app.answer('KV/Range', { ...prefix('secret/'), countOnly: true });
  expect(await count()).toMatchObject({ count: '200' });
  await kv.access.revoke(publicKey, { prefix: 'secret/' });
  expect(await count()).toMatchObject({ status: 'PERMISSION_DENIED' });
});

test('a transaction reads from a range that is larger than a command can scan', async () => {
  await fill('txn', 30_000);
  const [first, count] = [{ limit: 1 }, { countOnly: true }].map((more) => ({
    requestRange: { ...prefix('txn/'), ...more },
  }));
  const rangesOf = async (...success: Message[]) => {
    const { responses } = await api.call('KV/Txn', { success });
    return responses.flatMap(({ responseRange: read }: Message) =>
      read ? [[read.count, ...keysOf(read.kvs.slice(0, 1))]] : [],
    );
  };
  expect(await rangesOf(first, count, { requestPut: { key: bytes('txn/!') } }, first, count)).toEqual([
    ['30000', 'txn/00000'],
    ['30000'],
    ['30001', 'txn/!'],
    ['30001'],
  ]);
  const whole = { requestRange: prefix('txn/') };
  expect(await rangesOf(whole, { requestDeleteRange: prefix('txn/1') }, whole)).toEqual([
    ['30001', 'txn/!'],
    ['20001', 'txn/!'],
  ]);
});

test('previous values come back however large they are together', async () => {
  const refill = () => Promise.all([1, 2, 3, 4].map((index) => kv.put(`old/${index}`, Buffer.alloc(MIB, index))));
  const firstBytes = (kvs: Message[]) => kvs.map(({ value }) => [value.length, value[0]]);
  await refill();
  const { deleted, prevKvs } = await api.call('KV/DeleteRange', { ...prefix('old/'), prevKv: true });
  expect([deleted, firstBytes(prevKvs)]).toEqual(['4', [1, 2, 3, 4].map((index) => [MIB, index])]);

  await refill();
  const deletion = (key: string, end: string) => ({
    requestDeleteRange: { key: bytes(key), rangeEnd: bytes(end), prevKv: true },
  });
  const success = [
    { requestPut: { key: bytes('old/4'), prevKv: true } },
    deletion('old/2', 'old/3'),
    deletion('old/', 'old/4'),
  ];
  const [put, inner, outer] = (await api.call('KV/Txn', { success })).responses;
  const lists = [[put.responsePut.prevKv], inner.responseDeleteRange.prevKvs, outer.responseDeleteRange.prevKvs];
  expect(lists.map((kvs) => kvs.map(({ value }: Message) => value[0]))).toEqual([[4], [2], [1, 3]]);
});

test('a delete whose previous values are compacted before they are read is not called refused', async () => {
  await Promise.all([1, 2, 3].map((index) => kv.put(`gone/${index}`, Buffer.alloc(MIB))));
  const submit = own.connection.submit.bind(own.connection);
  const spy = vi.spyOn(own.connection, 'submit').mockImplementation(async (command, terms) => {
    const settled = await submit(command, terms);
    if (settled.outcome.result.type === 'delete') await kv.compact(settled.outcome.revision);
    return settled;
  });
  defer(() => spy.mockRestore());
  const answer = await api.answer('KV/DeleteRange', { ...prefix('gone/'), prevKv: true });
  expect([answer.details, await kv.count({ prefix: 'gone/' })]).toEqual(['etcdserver: request timed out', 0]);
});

test('RangeStream gives in parts what Range gives at once', async () => {
  await Promise.all([1, 2, 3, 4].map((index) => kv.put(`stream/${index}`, Buffer.alloc(0.6 * MIB))));
  for (const [options, parts] of [
    [{}, 4],
    [{ limit: 2 }, 2],
    [{ countOnly: true }, 1],
  ]) {
    const request = { ...prefix('stream/'), ...options };
    const stream = api.openWith('KV/RangeStream', request);
    await once(stream.call, 'end');
    const pages = stream.responses.map(({ rangeResponse }) => rangeResponse);
    const { kvs, ...totals } = await api.call('KV/Range', request);
    expect(pages.map(({ header }) => header !== null)).toEqual([...Array(parts - 1).fill(false), true]);
    expect(pages.at(-1)).toMatchObject({
      more: totals.more,
      count: totals.count,
      header: { revision: totals.header.revision },
    });
    expect(keysOf(pages.flatMap((each) => each.kvs))).toEqual(keysOf(kvs));
  }
  const sorted = api.openWith('KV/RangeStream', { ...prefix('stream/'), sortOrder: 'DESCEND' });
  expect(await sorted.ended).toMatchObject({ status: 'UNIMPLEMENTED' });
});
