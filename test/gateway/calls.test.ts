// What the differential test cannot show: size, rights, time and sharing.
import { once } from 'node:events';
import { type ClientHttp2Stream, connect } from 'node:http2';
import { status } from '@grpc/grpc-js';
import type { StoreClient } from '@strongkv/client';
import { leaseMarginMs, toHex } from '@strongkv/wire';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { ClusterBackend } from '../../packages/gateway/src/cluster-backend.js';
import { SharedScans } from '../../packages/gateway/src/kv/shared-scans.js';
import { GATEWAY_LIMITS } from '../../packages/gateway/src/limits.js';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/processes.js';
import { bytes, EtcdApi, type Message, prefix } from './etcd-api.js';
import { gatewayOn } from './servers.js';

const MIB = 1024 * 1024;
/** More than the store reads without pages. */
const MANY = 30_000;

let cluster: TestCluster;
let kv: StoreClient;
let api: EtcdApi;
let gatewayUrl: string;

const keyOf = (index: number): string => `many/${String(index).padStart(5, '0')}`;
const keysOf = ({ kvs }: Message): string[] => kvs.map(({ key }: Message) => String(key));

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  kv = await cluster.connect();
  ({ api, url: gatewayUrl } = await gatewayOn(kv));
});

describe('many sorted reads of one range at once', () => {
  const requests = (keys: string, revision: number): Message[] =>
    ['Create', 'Mod', 'Version', 'Value'].flatMap((sortTarget) =>
      ['Ascend', 'Descend'].flatMap((sortOrder) =>
        [
          { limit: 1, maxCreateRevision: revision - 5 },
          { limit: 3, minModRevision: revision - 2, keysOnly: true },
          { limit: 50 },
        ].map((more) => ({ ...prefix(keys), sortTarget, sortOrder, ...more })),
      ),
    );

  /** The cluster answers the gateway, but the answers go no further until they are released. */
  function holdReads() {
    const { submit } = ClusterBackend.prototype;
    const arrived = vi.spyOn(SharedScans.prototype, 'read');
    const untilArrived = (count: number) => eventually(() => expect(arrived).toHaveBeenCalledTimes(count));
    const reads = { answered: 0, untilArrived, release() {} };
    const released = new Promise<void>((resolve) => (reads.release = resolve));
    const held = vi.spyOn(ClusterBackend.prototype, 'submit').mockImplementation(async function (...call) {
      const outcome = await submit.apply(this, call);
      reads.answered++;
      await released;
      return outcome;
    });
    defer(() => [arrived, held].map((spy) => spy.mockRestore()));
    return reads;
  }

  test('share their scans, and give what each would alone', async () => {
    let revision = 0;
    for (let count = 0; count < 20; count++)
      ({ revision } = await kv.put(`sorted/${(count * 7) % 13}`, `${count % 3}`));
    const alone: Message[] = [];
    for (const request of requests('sorted/', revision)) alone.push(await api.call('KV/Range', request));
    const reads = holdReads();
    const together = Promise.all(requests('sorted/', revision).map((request) => api.call('KV/Range', request)));
    await reads.untilArrived(alone.length);
    reads.release();
    expect(await together).toEqual(alone);
    expect(reads.answered).toBeLessThanOrEqual(2 * GATEWAY_LIMITS.unsharedSorts + 2);
  });

  test('never take a scan that began before they came', async () => {
    const newest = () =>
      api.call('KV/Range', { ...prefix('fresh/'), sortTarget: 'Create', sortOrder: 'Descend', limit: 1 });
    const reads = holdReads();
    const early = Array.from({ length: GATEWAY_LIMITS.unsharedSorts + 1 }, newest);
    await eventually(() => expect(reads.answered).toBe(early.length));
    await kv.put('fresh/1', '');
    const late = newest();
    await reads.untilArrived(early.length + 1);
    reads.release();
    expect((await Promise.all([...early, late])).map(keysOf)).toEqual([...early.map(() => []), ['fresh/1']]);
  });

  test('are read one by one if the range has more than a page', async () => {
    for (const key of ['b', 'a', 'c']) await kv.put(`pages/${key}`, Buffer.alloc(0.6 * MIB));
    const last = { ...prefix('pages/'), sortTarget: 'Create', sortOrder: 'Descend', limit: 1, keysOnly: true };
    const reads = holdReads();
    const answers = Array.from({ length: GATEWAY_LIMITS.unsharedSorts + 2 }, () => api.call('KV/Range', last));
    await reads.untilArrived(answers.length);
    reads.release();
    for (const answer of await Promise.all(answers)) expect([keysOf(answer), answer.count]).toEqual([['pages/c'], '3']);
  });
});

describe('a range of many pages', () => {
  beforeAll(async () => {
    const put = (index: number) => ({ put: { key: keyOf(index), value: String(index % 10_000).padStart(4, '0') } });
    const batch = (at: number) => kv.txn({ success: Array.from({ length: 100 }, (_, index) => put(100 * at + index)) });
    await Promise.all(Array.from({ length: MANY / 100 }, (_, at) => batch(at)));
    for (const size of [1, 4, 2, 3]) await kv.put(`large/${size}`, Buffer.alloc(0.75 * MIB, size % 4));
  });

  test('is one answer', async () => {
    const all = await api.call('KV/Range', { ...prefix('many/'), sortOrder: 'Descend' });
    expect(keysOf(all)).toEqual(Array.from({ length: MANY }, (_, index) => keyOf(MANY - 1 - index)));
    expect([all.count, all.more]).toEqual([`${MANY}`, false]);
  });

  test.each([
    [3, true],
    [4, false],
  ])('with a limit of %i, is counted whole, and has more: %s', async (limit, more) => {
    const answer = await api.call('KV/Range', { ...prefix('large/'), limit });
    expect([answer.kvs.length, answer.count, answer.more]).toEqual([limit, '4', more]);
  });

  test('has no more if the filters pass nothing after the limit', async () => {
    const { kvs } = await api.call('KV/Range', { key: bytes(keyOf(0)) });
    const filters = { minModRevision: kvs[0].modRevision, maxModRevision: kvs[0].modRevision };
    const answer = await api.call('KV/Range', { ...prefix('many/'), ...filters, limit: 100 });
    expect([answer.kvs.length, answer.count, answer.more]).toEqual([100, `${MANY}`, false]);
  });

  test('is sorted, though the store could not read it or send it in one go', async () => {
    const byValue = { sortTarget: 'Value', sortOrder: 'Descend' };
    const top = await api.call('KV/Range', { ...prefix('many/'), ...byValue, limit: 4, keysOnly: true });
    expect(keysOf(top)).toEqual([9999, 19_999, 29_999, 9998].map(keyOf));
    expect([top.kvs[0].value.length, top.count, top.more]).toEqual([0, `${MANY}`, true]);
    const large = await api.call('KV/Range', { ...prefix('large/'), ...byValue });
    expect([keysOf(large), large.more]).toEqual([['large/3', 'large/2', 'large/1', 'large/4'], false]);
  });

  test.each([
    ['a write', false],
    ['a write and a compaction', true],
  ])('is of one revision, with %s after its first page', async (_, compacts) => {
    const other = await cluster.connect();
    const submit = kv.connection.submit.bind(kv.connection);
    let written = 0;
    const spy = vi.spyOn(kv.connection, 'submit').mockImplementationOnce(async (command, terms) => {
      const page = await submit(command, terms);
      written = (await other.put('large/5', '')).revision;
      if (compacts) await other.compact(written);
      return page;
    });
    const { kvs, header } = await api.call('KV/Range', prefix('large/'));
    spy.mockRestore();
    await other.delete('large/5');
    expect([kvs.length, Number(header.revision)]).toEqual(compacts ? [5, written] : [4, written - 1]);
  });

  test('is refused past the limit, and its room comes back', async () => {
    const { api: tight } = await gatewayOn(await cluster.connect(), { limits: { gatheredBytes: 2 * MIB } });
    const refusal = await tight.answer('KV/Range', prefix('large/'));
    expect(refusal).toEqual({ status: 'RESOURCE_EXHAUSTED', details: expect.stringContaining('gatheredBytes') });
    for (const size of [1, 2, 3, 4]) {
      expect(await tight.answer('KV/Range', { key: bytes(`large/${size}`) })).toMatchObject({ count: '1' });
    }
  });

  test('a write whose answer finds no room is not called refused', async () => {
    const { api: tight } = await gatewayOn(await cluster.connect(), { limits: { gatheredBytes: 10_000 } });
    await kv.put('roomy', Buffer.alloc(20_000));
    const put = { key: bytes('roomy'), value: bytes('small'), prevKv: true };
    expect(await tight.answer('KV/Put', put)).toEqual({
      status: 'UNAVAILABLE',
      details: 'etcdserver: request timed out',
    });
    expect(String((await tight.call('KV/Put', put)).prevKv.value)).toBe('small');
  });
});

const nested = (depth: number): Message => (depth > 1 ? { success: [{ requestTxn: nested(depth - 1) }] } : {});
const key = bytes('k');

test.each<[string, string, Message, string, RegExp]>([
  [
    '1.6 MiB',
    'KV/Put',
    { key, value: Buffer.alloc(1.6 * MIB) },
    'INVALID_ARGUMENT',
    /^etcdserver: request is too large$/,
  ],
  ['3 MiB', 'KV/Put', { key, value: Buffer.alloc(3 * MIB) }, 'RESOURCE_EXHAUSTED', /larger than max/],
  ['a long key', 'KV/Put', { key: Buffer.alloc(20_000) }, 'INVALID_ARGUMENT', /^strongkv: .*keyBytes/],
  ['17 levels', 'KV/Txn', nested(17), 'INVALID_ARGUMENT', /too many operations/],
  ['an unknown sort', 'KV/Range', { key, sortTarget: 9 }, 'INVALID_ARGUMENT', /invalid sort option/],
  ['an unknown compare', 'KV/Txn', { compare: [{ key, result: 9 }] }, 'INVALID_ARGUMENT', /unknown result/],
  ['an alarm', 'Maintenance/Alarm', { action: 1 }, 'UNIMPLEMENTED', /strongkv status/],
])('a request with %s is refused', async (_, method, request, status, details) => {
  expect(await api.answer(method, request)).toEqual({ status, details: expect.stringMatching(details) });
});

test('the largest value that etcd takes is taken, alone or in a transaction', async () => {
  await api.put('four', Buffer.alloc(1_572_837, 1));
  expect((await kv.get('four'))?.value.length).toBe(1_572_837);
  const success = Array.from({ length: 128 }, (_, index) => {
    return { requestPut: { key: Buffer.of(1, index), value: Buffer.alloc((1.5 * MIB) / 128 - 14) } };
  });
  expect(await api.call('KV/Txn', { success })).toMatchObject({ succeeded: true });
});

test('a compressed request is read, up to the limit of a message', async () => {
  const gzipped = new EtcdApi(gatewayUrl, undefined, { 'grpc.default_compression_algorithm': 2 });
  await gzipped.put('gzip', 'z'.repeat(1000));
  expect((await kv.get('gzip'))?.text()).toBe('z'.repeat(1000));
  const refusal = await gzipped.answer('KV/Put', { key, value: Buffer.alloc(3 * MIB) });
  expect(refusal.status).toBe('RESOURCE_EXHAUSTED');

  const { url } = await gatewayOn(await cluster.connect(), { limits: { arrivingBytes: MIB / 2 } });
  const tight = new EtcdApi(url, undefined, { 'grpc.default_compression_algorithm': 2 });
  expect((await tight.answer('KV/Put', { key, value: Buffer.alloc(MIB) })).details).toContain('too many requests');
});

test("a gateway has its key's rights, and no more", async () => {
  const publicKey = (await cluster.output(['keygen', 'app.key'])).trim();
  await kv.access.grant(publicKey, { role: 'write', prefix: 'app/' });
  const { api: app } = await gatewayOn(await cluster.connect({ key: `${cluster.dir}/app.key` }));
  const denied = { status: 'PERMISSION_DENIED', details: 'etcdserver: permission denied' };
  const { header } = await app.put('app/a');
  const shortIds = [toHex(kv.cluster.id), publicKey].map((hex) => String(BigInt(`0x${hex.slice(0, 16)}`)));
  expect([header.clusterId, header.memberId]).toEqual(shortIds);
  expect(await app.answer('KV/Range', { key })).toEqual(denied);
  expect(await app.answer('KV/Compact', { revision: header.revision })).toEqual(denied);

  const stream = app.open('Watch/Watch');
  const cancelReason = 'rpc error: code = PermissionDenied desc = etcdserver: permission denied';
  expect(await stream.watch({ key })).toMatchObject({ watchId: '-1', canceled: true, cancelReason });
  expect(await stream.watch(prefix('app/'))).toMatchObject({ watchId: '0', canceled: false });
  expect((await stream.progress()).header.revision).toBe(header.revision);
  await kv.access.grant(publicKey, { role: 'read', prefix: 'other/' });
  await kv.access.revoke(publicKey, { prefix: 'app/' });
  expect(await stream.next()).toMatchObject({ watchId: '0', canceled: true, cancelReason });
  await kv.access.revoke(publicKey);
  await eventually(async () =>
    expect(await app.answer('KV/Range', { key })).toMatchObject({ status: 'UNAUTHENTICATED' }),
  );
});

test('the shortest lease is as long as in etcd, and the store holds it for a margin more', async () => {
  const grantedAtMs = Date.now();
  const { ID, TTL } = await api.call('Lease/LeaseGrant', { TTL: -3 });
  expect([TTL, BigInt(ID) > 0n]).toEqual(['2', true]);
  const long = await api.call('Lease/LeaseGrant', { TTL: 600, ID: 0xabc });
  expect((await kv.leases.inspect('0000000000000abc')).ttlMs).toBe(1000 * long.TTL + leaseMarginMs(kv.cluster));
  await eventually(async () => expect((await api.call('Lease/LeaseTimeToLive', { ID })).TTL).toBe('-1'));
  expect(Date.now() - grantedAtMs).toBeGreaterThanOrEqual(2000);
});

describe('concurrent calls share requests', () => {
  const COUNT = 300;

  async function requestsDuring(run: () => Promise<unknown>): Promise<number> {
    const hashes = new Set<string>();
    const stop = kv.connection.observe((_, event) => {
      if (event.type === 'message' && event.message.type === 'reply') hashes.add(toHex(event.message.requestHash));
    });
    await run();
    stop();
    return hashes.size;
  }

  test('puts', async () => {
    const puts = () => Promise.all(Array.from({ length: COUNT }, (_, index) => api.put(`shared/${index}`)));
    expect(await requestsDuring(puts)).toSatisfy((requests) => requests > 0 && requests < COUNT / 2);
  });

  test('renewals on one stream, which are answered in order and before it ends', async () => {
    const ids = Array.from({ length: COUNT }, (_, index) => String(5000 + index));
    await api.call('Lease/LeaseGrant', { TTL: 600, ID: ids[7] });
    const stream = api.open('Lease/LeaseKeepAlive');
    const requests = await requestsDuring(() => {
      for (const ID of ids) stream.call.write({ ID });
      stream.call.end();
      return stream.ended;
    });
    expect((await stream.ended).status).toBe('OK');
    expect(stream.responses.map(({ ID, TTL }) => [ID, TTL])).toEqual(
      ids.map((id) => [id, id === ids[7] ? '600' : '0']),
    );
    expect(requests).toBeLessThan(COUNT / 2);
  });
});

test('past the limit of open calls, one more is refused until another ends', async () => {
  const { api: tight } = await gatewayOn(await cluster.connect(), { limits: { calls: 1 } });
  const stream = tight.open('Watch/Watch');
  await stream.watch({ key });
  expect(await tight.answer('KV/Range', { key })).toMatchObject({ details: 'etcdserver: too many requests' });
  stream.call.cancel();
  await eventually(() => tight.call('KV/Range', { key }));
});

describe('a call whose request does not end', () => {
  function begin(url: string, headers = {}): ClientHttp2Stream {
    const session = connect(url);
    defer(() => session.destroy());
    const grpc = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
    const stream = session.request({ ':path': '/etcdserverpb.Maintenance/Status', ...grpc, ...headers });
    // One empty message.
    stream.write(Buffer.alloc(5));
    return stream.resume();
  }

  const statusOf = async (stream: ClientHttp2Stream) => Number((await once(stream, 'response'))[0]['grpc-status']);

  test('before its deadline keeps no place among the open calls', async () => {
    const { url, api: tight } = await gatewayOn(await cluster.connect(), { limits: { calls: 1 } });
    const late = begin(url, { 'grpc-timeout': '50m' });
    expect(await statusOf(late)).toBe(status.DEADLINE_EXCEEDED);
    await once(late.end(), 'close');
    expect(await tight.answer('KV/Range', { key })).toHaveProperty('header');
  });

  test('is refused in the end', async () => {
    const { url } = await gatewayOn(await cluster.connect(), { timeoutMs: 50 });
    expect(await statusOf(begin(url))).toBe(status.RESOURCE_EXHAUSTED);
  });

  test('keeps out large requests while it holds the room for them, but no small ones', async () => {
    const { url, api: tight } = await gatewayOn(await cluster.connect(), { limits: { arrivingBytes: MIB / 2 } });
    const session = connect(url);
    defer(() => session.destroy());
    const slow = session.request({ ':method': 'POST', ':path': '/v3/kv/put' });
    slow.write(`{"value":"${'A'.repeat(0.4 * MIB)}`);
    const putLarge = () => tight.answer('KV/Put', { key, value: Buffer.alloc(0.3 * MIB) });
    await eventually(async () => expect(await putLarge()).toMatchObject({ status: 'RESOURCE_EXHAUSTED' }));
    await tight.put('small');
    session.destroy();
    await eventually(async () => expect(await putLarge()).toHaveProperty('header'));
  });
});
