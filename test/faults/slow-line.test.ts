// A client whose links to real replicas share a slow line. A large value would need half a minute on it, so each test
// looks at what happens while the value moves, and then frees the line.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreClient } from '@strongkv/client';
import { startGateway } from '@strongkv/gateway';
import { ClientMessage } from '@strongkv/wire';
import { Etcd3 } from 'etcd3';
import { beforeAll, expect, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { Line } from '../support/line.js';
import { reservePorts } from '../support/ports.js';
import { eventually } from '../support/processes.js';

const LARGE = Buffer.alloc(1024 * 1024, 65);
/** Longer than a request waits in silence before it is sent again. */
const OBSERVED_MS = 1500;

let cluster: TestCluster;
let nearby: StoreClient;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 3 });
  nearby = await cluster.connect();
  await nearby.put('large', LARGE);
});

async function farClient(): Promise<{ line: Line; kv: StoreClient }> {
  const line = await Line.to(cluster);
  const kv = await line.connect();
  await eventually(() => expect(kv.connection.links.every(({ isUp }) => isUp)).toBe(true));
  await kv.put('small', '');
  return { line, kv };
}

function untilFull(kv: StoreClient): Promise<void> {
  return eventually(() => expect(kv.connection.links.every(({ congestion }) => congestion?.lagMs > 300)).toBe(true));
}

/** The types of the frames that the client sends in this time, but for heartbeats. */
async function sentWithin(kv: StoreClient, ms: number): Promise<string[]> {
  const spies = kv.connection.links.map((link) => vi.spyOn(link, 'send'));
  await sleep(ms);
  const types = spies.flatMap(({ mock }) => mock.calls.map(([frame]) => ClientMessage.decode(frame).type));
  return types.filter((type) => type !== 'status');
}

const TRANSFERS: Record<string, (kv: StoreClient) => Promise<unknown>> = {
  get: async (kv) => expect((await kv.get('large'))?.value.length).toBe(LARGE.length),
  put: async (kv) => expect((await kv.put('sent', LARGE)).revision).toBeGreaterThan(1),
  async watch(kv) {
    const watch = kv.watch({ key: 'watched' });
    await watch.ready;
    await nearby.put('watched', LARGE);
    for await (const { entry } of watch) return expect(entry?.value.length).toBe(LARGE.length);
  },
};

test.each(Object.keys(TRANSFERS))('a large %s is sent once, and a renewal overtakes it', async (name) => {
  const { line, kv } = await farClient();
  const lease = await kv.lease({ ttlMs: 600_000 });
  line.throttle();
  const onDone = vi.fn();
  const transfer = TRANSFERS[name](kv).then(onDone);
  await untilFull(kv);
  expect(await sentWithin(kv, OBSERVED_MS)).toEqual([]);
  await lease.renew();
  expect(onDone).not.toHaveBeenCalled();
  line.release();
  await transfer;
});

test("the gateway waits past its timeout while bytes move, and its clients' renewals get through", async () => {
  const { line, kv } = await farClient();
  const port = await reservePorts();
  const timeoutMs = 4000;
  const gateway = await startGateway(kv, { listen: { host: '127.0.0.1', port }, timeoutMs, logLevel: 'silent' });
  defer(() => gateway.stop());
  const etcd = new Etcd3({ hosts: `127.0.0.1:${port}` });
  defer(() => etcd.close());
  const lease = etcd.lease(600, { autoKeepAlive: false });
  await lease.grant();
  line.throttle();
  const onDone = vi.fn();
  const value = etcd.get('large').buffer().finally(onDone);
  await untilFull(kv);
  await Promise.all([lease.keepaliveOnce(), sleep(timeoutMs)]);
  expect(onDone).not.toHaveBeenCalled();
  line.release();
  expect((await value)?.length).toBe(LARGE.length);
});
