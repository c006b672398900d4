// A client whose machine sleeps, or whose wall clock is set, with real replicas.
import { setTimeout as sleep } from 'node:timers/promises';
import { CLIENT_LIMITS, type StoreClient } from '@strongkv/client';
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { Line } from '../support/line.js';
import { eventually, Launched, ROOT } from '../support/processes.js';

const HOUR_MS = 3_600_000;
/** It never runs out by the monotonic clock, and is less than the wall clock's jump. */
const ttlMs = HOUR_MS / 2;
const realWall = Date.now;

let cluster: TestCluster;
let other: StoreClient;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 3 });
  other = await cluster.connect();
});
afterEach(() => void vi.restoreAllMocks());

/** To the process, a suspended machine is no more than this. */
function moveWallClock(byMs: number): void {
  vi.spyOn(Date, 'now').mockImplementation(() => realWall() + byMs);
}

test('after a suspension, what was lost is signalled before any call or watch goes on', async () => {
  const line = await Line.to(cluster);
  const kv = await line.connect();
  const lock = await kv.lock('suspended', { ttlMs });
  const plain = await kv.lease({ ttlMs });
  const watch = kv.watch({ key: 'news' });
  await watch.ready;

  line.forget();
  for (const id of await other.leases.list()) await other.leases.revoke(id);
  await other.put('news', '');
  moveWallClock(HOUR_MS);
  const isTold = (): boolean => lock.signal.aborted && plain.signal.aborted;
  const guarded = kv.put('guarded', '', { signal: lock.signal }).catch(({ code }) => code);
  const calls = [kv.put('awake', ''), kv.get('news'), watch[Symbol.asyncIterator]().next()];
  expect(await Promise.all(calls.map((call) => call.then(isTold)))).toEqual([true, true, true]);
  expect([await guarded, await other.get('guarded')]).toEqual(['UNAVAILABLE', undefined]);
});

test('after a suspension with no replica in reach, a lease is lost', async () => {
  const line = await Line.to(cluster);
  const kv = await line.connect();
  const lease = await kv.lease({ ttlMs, keepAlive: true });
  line.cut();
  moveWallClock(HOUR_MS);
  await eventually(() => expect(lease.signal.reason).toMatchObject({ reason: 'lease-lost' }));
});

test.each([HOUR_MS, -HOUR_MS])('a wall clock that is set by %i ms costs no lease, call or link', async (byMs) => {
  // On a busy machine, replicas may be silent for longer than a client that has just woken waits.
  const { pause } = CLIENT_LIMITS;
  CLIENT_LIMITS.pause = { ...pause, silenceMs: 60_000, busySilenceMs: 60_000 };
  defer(() => (CLIENT_LIMITS.pause = pause));
  const line = await Line.to(cluster);
  const kv = await line.connect();
  const holdings = [await kv.lock('set', { ttlMs }), await kv.lease({ ttlMs })];
  // A renewal would now show as time gained.
  await sleep(300);
  const before = await holdings[1].inspect();
  await eventually(() => expect(kv.connection.links.every(({ isUp }) => isUp)).toBe(true));
  const circuits = line.circuits.length;

  const calls = [kv.put('before', ''), kv.get('before'), kv.status()];
  await sleep(0);
  moveWallClock(byMs);
  await Promise.all([...calls, kv.put('after', '')]);
  expect(holdings.map(({ signal }) => signal.aborted)).toEqual([false, false]);
  expect((await holdings[1].inspect()).remainingMs).toBeLessThanOrEqual(before.remainingMs);
  expect(line.circuits).toHaveLength(circuits);
  await holdings[0].release();
});

test('a process that was stopped hears of its lost lock first, and then works on new links', async () => {
  const line = await Line.to(cluster);
  const script = `
    import { once } from 'node:events';
    import { loadCluster, loadKey, StoreClient } from './dist/client/src/index.js';
    const cluster = await loadCluster(process.env.STRONGKV_CLUSTER);
    const members = cluster.members.map((member, index) => ({ ...member, address: process.argv[1 + index] }));
    const kv = new StoreClient({ ...cluster, members }, await loadKey(process.env.STRONGKV_KEY), 60_000);
    const lock = await kv.lock('stopped', { ttlMs: 8000 });
    console.log('holding');
    process.kill(process.pid, 'SIGSTOP');
    const put = kv.put('continued', '');
    console.log('lost:', lock.signal.aborted);
    await put;
    await kv.close();`;
  const args = ['--input-type=module', '-e', script, ...line.addresses];
  const child = new Launched(process.execPath, args, { cwd: ROOT, env: cluster.env });
  await child.printed(/holding/);
  line.forget();
  await (await other.lock('stopped', { ttlMs })).release();
  expect(await child.signal('SIGCONT')).toMatchObject({ status: 0, stdout: 'holding\nlost: true\n' });
});
