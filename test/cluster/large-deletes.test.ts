// Deletes past what one block can move, on one cluster that starts at feature version 1 and is switched to 2.

import type { StoreClient } from '@strongkv/client';
import { STATE_LIMITS } from '@strongkv/state';
import { beforeAll, expect, it } from 'vitest';
import { prefix } from '../gateway/etcd-api.js';
import { gatewayOn } from '../gateway/servers.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { PATIENTLY } from '../support/newcomers.js';

const KEYS = STATE_LIMITS.changeKeys + 1;
const BLOB = new Uint8Array(1_000_000);
const BLOBS = Math.ceil(STATE_LIMITS.changeWeight / BLOB.length);

let cluster: TestCluster;
let kv: StoreClient;

const inParallel = (count: number, call: (index: number) => Promise<unknown>): Promise<unknown> =>
  Promise.all(Array.from({ length: count }, (_, index) => call(index)));

const putBlobs = (under: string): Promise<unknown> => inParallel(BLOBS, (index) => kv.put(under + index, BLOB));

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 3, featureVersion: 1 });
  kv = await cluster.connect();
});

it('a delete over the limit is refused with the advice to work in parts, which then empties the range', async () => {
  await putBlobs('jobs/');
  await kv.put('jobs0', 'beside');
  expectError(await cluster.run(['del', 'jobs/', '--prefix', ...PATIENTLY]), 1, /changeWeight.*--in-parts/);
  expect(await cluster.json(['del', 'jobs/', '--prefix', '--in-parts', ...PATIENTLY])).toMatchObject({
    deleted: BLOBS,
  });
  expect((await kv.list().toArray()).map(({ key }) => key)).toEqual(['jobs0']);
});

it('a lease from before the switch grows past the old limit, and ends in one revision that a watch gets whole', async () => {
  const { id: lease } = await kv.leases.grant({ ttlMs: 3_600_000 });
  await inParallel(KEYS - 1, (index) => kv.put(`leased/${index}`, '', { lease }));
  await expect(kv.put('leased/more', '', { lease })).rejects.toMatchObject({ reason: 'lease-full' });
  // The change is refused while a replica is still busy with all those puts.
  await cluster.converged(kv);
  await cluster.output(['member', 'set', '--feature-version', '2', ...PATIENTLY]);
  await kv.put('leased/more', '', { lease });

  const stream = (await gatewayOn(await cluster.connect())).api.open('Watch/Watch');
  await stream.watch(prefix('leased/'));
  const { revision } = await kv.leases.revoke(lease);
  expect(await kv.count({ prefix: 'leased/' })).toBe(0);
  expect(await kv.count({ prefix: 'leased/', revision: revision - 1 })).toBe(KEYS);
  const { events } = await stream.next(({ events }) => events.length > 0);
  expect(events).toHaveLength(KEYS);
  expect(new Set(events.map(({ type, kv }) => `${type} ${kv.modRevision}`))).toEqual(new Set([`Delete ${revision}`]));
});

it('large values go in one revision, and a replica that is killed just after ends with the same state', async () => {
  await putBlobs('blobs/');
  const before = await kv.put('blobs', 'beside');
  expect(await kv.delete({ prefix: 'blobs/' })).toMatchObject({ deleted: BLOBS, revision: before.revision + 1 });
  await cluster.kill(2);
  await kv.put('blobs/9', 'again');
  await cluster.start(2);
  expect((await kv.list({ prefix: 'blobs/' }).toArray()).map(({ key, version }) => [key, version])).toEqual([
    ['blobs/9', 1],
  ]);
  expect((await kv.get('blobs/8', { revision: before.revision }))?.value).toHaveLength(BLOB.length);
  await cluster.converged(kv);
});
