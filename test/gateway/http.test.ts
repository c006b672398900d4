// HTTP where it is not etcd's: health, metrics, web pages, limits and stopping.
import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, expect, test, vi } from 'vitest';
import { UnaryCall } from '../../packages/gateway/src/calls/unary-call.js';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { eventually, run } from '../support/processes.js';
import { needTool } from '../support/tools.js';
import { begin, linesOf, metricOf, page, post, postStream } from './http.js';
import { gatewayOn } from './servers.js';

const key = btoa('key');

let cluster: TestCluster;

const start = async (options?: Parameters<typeof gatewayOn>[1]) => gatewayOn(await cluster.connect(), options);

/** A call is counted once its handler has cleaned up. */
async function untilLockCancelled(url: string): Promise<void> {
  const labels = 'grpc_type="unary",grpc_service="v3lockpb.Lock",grpc_method="Lock",grpc_code="Canceled"';
  await eventually(async () => expect(await metricOf(url, `grpc_server_handled_total{${labels}}`)).toBe(1));
}

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
});

test('the gateway is ready while it can read, and alive in any case', async () => {
  const own = await TestCluster.start({ replicas: 1 });
  const { url, api } = await gatewayOn(await own.connect());
  const probes = (...paths: string[]) => Promise.all(paths.map((path) => page(url + path)));
  const health = api.openWith('Health/Watch', {});
  expect(await probes('/health', '/readyz', '/readyz/linearizable_read?verbose')).toEqual([
    { status: 200, text: '{"health":"true","reason":""}' },
    { status: 200, text: 'ok\n' },
    { status: 200, text: '[+]linearizable_read ok\nok\n' },
  ]);
  expect([await api.call('Health/Check'), await health.next()]).toEqual([{ status: 'SERVING' }, { status: 'SERVING' }]);
  expect(await api.answer('Health/Check', { service: 'other' })).toMatchObject({ status: 'NOT_FOUND' });

  await own.kill(0);
  expect([await health.next(), await api.call('Health/Check')]).toEqual(Array(2).fill({ status: 'NOT_SERVING' }));
  expect(await probes('/health', '/readyz', '/livez', '/health?serializable=true')).toMatchObject([
    { status: 503, text: '{"health":"false","reason":"a majority of the replicas is out of reach"}' },
    { status: 503, text: expect.stringContaining('[-]linearizable_read failed') },
    { status: 200 },
    { status: 200 },
  ]);
  expect(await metricOf(url, 'etcd_server_has_leader')).toBe(0);
  const refusal = await postStream(url, 'watch', '', { 'grpc-metadata-hasleader': 'true' })();
  expect(refusal).toEqual({ error: { code: 14, message: 'etcdserver: no leader' } });
});

test("metrics count calls under etcd's names", async (context) => {
  const { url, api } = await start();
  await Promise.all([api.put('key'), post(url, 'kv/put', { key }), post(url, 'kv/put')]);
  const labels = 'grpc_type="unary",grpc_service="etcdserverpb.KV",grpc_method="Put"';
  const counts = ['OK', 'InvalidArgument'].map((code) =>
    metricOf(url, `grpc_server_handled_total{${labels},grpc_code="${code}"}`),
  );
  expect(await Promise.all([...counts, metricOf(url, `grpc_server_started_total{${labels}}`)])).toEqual([2, 1, 3]);
  // promtool would have etcd's name of this gauge end otherwise.
  const input = (await page(`${url}/metrics`)).text.replaceAll('watcher_total', 'watchers');
  await run(needTool(context, 'promtool'), ['check', 'metrics'], { input });
});

test('a web page cannot use it, whether under its own name or under that of the gateway', async () => {
  const { url } = await start({ advertiseUrls: ['http://gateway.test:2379'] });
  const statusWith = async (headers: Record<string, string>) =>
    (await page(`${url}/v3/lease/leases`, headers, 'POST')).status;
  for (const origin of ['https://page.test', url, 'null']) expect(await statusWith({ origin })).toBe(403);
  for (const host of ['page.test:2379', 'localhost.page.test', '127.0.0.1.page.test'])
    expect(await statusWith({ host })).toBe(421);
  for (const host of ['LOCALHOST:1', '[::1]:2379', 'gateway.test']) expect(await statusWith({ host })).toBe(200);
  expect((await page(`${url}/metrics`, { host: 'page.test' })).status).toBe(421);
});

test('a stream answers each request as it comes, and ends with the error if one is bad', async () => {
  const { url } = await start();
  const sent = begin(`${url}/v3/lease/keepalive`, 'POST');
  const next = linesOf(sent);
  for (const part of ['{"ID":1}{"I', 'D":2}']) {
    sent.write(part);
    expect(await next()).toHaveProperty('result.ID');
  }
  sent.write('{"ID":true}');
  expect([await next(), await next()]).toEqual([
    { error: { code: 3, message: expect.stringContaining('ID') } },
    undefined,
  ]);
});

test('the largest value fits in JSON, and a body past the limit is refused', async () => {
  const { url } = await start();
  const value = Buffer.alloc(1_572_837, 0xff).toString('base64');
  // As PHP writes it.
  expect(
    (await post(url, 'kv/put', JSON.stringify({ key, value: value.slice(0, 1e6) }).replaceAll('/', '\\/'))).status,
  ).toBe(200);
  expect((await post(url, 'kv/put', { key, value })).status).toBe(200);
  expect((await post(url, 'kv/range', { key })).body.kvs[0].value === value).toBe(true);
  const { status, body } = await post(url, 'kv/put', { key, value: value.repeat(3) }, { connection: 'keep-alive' });
  expect([status, body.message]).toEqual([429, expect.stringContaining('jsonBytes')]);
});

test('calls that wait behind another on their connection end with it', async () => {
  const { url } = await start({ limits: { calls: 3 } });
  const body = JSON.stringify({ create_request: { key } });
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write(`POST /v3/watch HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${body.length}\r\n\r\n${body}`.repeat(3));
  await once(socket, 'data');
  expect((await post(url, 'kv/range', { key })).status).toBe(429);
  socket.destroy();
  await eventually(async () => {
    const answers = await Promise.all([1, 2, 3].map(() => post(url, 'kv/range', { key })));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200]);
  });
  expect(await metricOf(url, 'etcd_debugging_mvcc_watcher_total')).toBe(0);
});

test('a gateway that stops takes its waiters out of their queues, and then tells them so', async () => {
  const kv = await cluster.connect();
  const gateway = await start({ limits: { stopMs: 60_000 } });
  const held = await kv.lock('stopping');
  const watch = postStream(gateway.url, 'watch', { create_request: { key } });
  const waiter = post(gateway.url, 'lock/lock', { name: btoa('stopping') });
  await eventually(async () => expect(await kv.count({ prefix: 'stopping/' })).toBe(2));
  await watch();
  const stopped = gateway.stop();
  const error = { code: 14, message: 'etcdserver: server stopped' };
  expect([await waiter, await watch()]).toEqual([{ status: 503, body: error }, { error }]);
  expect((await kv.list({ prefix: 'stopping/' }).toArray()).map((entry) => entry.key)).toEqual([held.key]);
  await stopped;
});

test('one who stops waiting for a lock leaves the key to a later call with the same lease', async () => {
  const kv = await cluster.connect();
  const { url } = await start();
  const held = await kv.lock('again');
  const request = { name: btoa('again'), lease: (await post(url, 'lease/grant', { ID: 0x77, TTL: 600 })).body.ID };
  const untilVersion = (version: number) =>
    eventually(async () => expect(await kv.get('again/77')).toMatchObject({ version }));
  const first = begin(`${url}/v3/lock/lock`, 'POST').end(JSON.stringify(request));
  await untilVersion(1);
  const second = post(url, 'lock/lock', request);
  await untilVersion(2);
  first.destroy();
  await untilLockCancelled(url);
  await held.release();
  expect((await second).body.key).toBe(btoa('again/77'));
});

test.each([
  ['holds the lock keeps it', false, 1],
  ['waits for the lock leaves the queue', true, 0],
])('when its second call ends early, a lease that %s', async (name, mustWait, keysLeft) => {
  const [kv, own] = [await cluster.connect(), await cluster.connect()];
  const { url } = await gatewayOn(own);
  const lease = await kv.leases.grant({ ttlMs: 600_000 });
  const key = `${name}/${lease.id.replace(/^0+/, '')}`;
  if (mustWait) await kv.lock(name);
  await kv.put(key, '', { lease: lease.id });

  // The client leaves while its key is being put again.
  const second = begin(`${url}/v3/lock/lock`, 'POST');
  const submit = own.connection.submit.bind(own.connection);
  const closed = vi.spyOn(UnaryCall.prototype, 'onClose');
  const spy = vi.spyOn(own.connection, 'submit').mockImplementation(async (command, terms) => {
    if (command.type === 'txn') second.destroy();
    if (command.type === 'txn') await eventually(() => expect(closed).toHaveBeenCalled());
    return submit(command, terms);
  });
  defer(() => [closed, spy].map((each) => each.mockRestore()));
  second.end(JSON.stringify({ name: btoa(name), lease: String(BigInt.asIntN(64, BigInt(`0x${lease.id}`))) }));
  await untilLockCancelled(url);
  expect(await kv.count({ prefix: key })).toBe(keysLeft);
});

test('a second call that ends early leaves the queue, even if the one ahead leaves at that moment', async () => {
  const [kv, own] = [await cluster.connect(), await cluster.connect()];
  const { url } = await gatewayOn(own);
  for (const ID of [0xa1, 0xa2, 0xa3]) {
    await post(url, 'lease/grant', { ID, TTL: 600 });
    await kv.put(`leaving/${ID.toString(16)}`, '', { lease: ID.toString(16) });
  }
  const submit = own.connection.submit.bind(own.connection);
  const spy = vi.spyOn(own.connection, 'submit').mockImplementation(async (command, terms) => {
    if (command.compare?.length === 2) await kv.delete('leaving/a2');
    return submit(command, terms);
  });
  defer(() => spy.mockRestore());
  const second = begin(`${url}/v3/lock/lock`, 'POST').end(JSON.stringify({ name: btoa('leaving'), lease: 0xa3 }));
  await eventually(async () => expect(await kv.get('leaving/a3')).toMatchObject({ version: 2 }));
  second.destroy();
  await untilLockCancelled(url);
  expect((await kv.list({ prefix: 'leaving/' }).toArray()).map((entry) => entry.key)).toEqual(['leaving/a1']);
});
