import { once } from 'node:events';
import { CLIENT_LIMITS, type Lock, type StoreClient } from '@strongkv/client';
import { StrongKvError, utf8 } from '@strongkv/wire';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { LeaseKeepAlive } from '../src/api/leases/lease-keep-alive.js';
import { LiveCluster, PATIENTLY } from './support/live-cluster.js';
import { at } from './support/members.js';

/** No lease here runs out by itself, however slow the machine. */
const LONG = { ttlMs: 600_000 };

let live: LiveCluster;
let kv: StoreClient;

beforeAll(async () => {
  live = await LiveCluster.start(1);
  kv = await live.connect();
});
afterAll(() => live.stop());

/** The client takes the cluster to be at this feature version. */
async function connectAt(featureVersion: number): Promise<StoreClient> {
  const client = await live.connect();
  vi.spyOn(client, 'cluster', 'get').mockReturnValue({ ...client.cluster, featureVersion });
  return client;
}

/** Resolves once the client has found that somebody is ahead. */
async function startWaiting(client: StoreClient, name: string): Promise<{ waiter: Promise<Lock> }> {
  const spans = vi.spyOn(client, 'spans');
  const waiter = client.lock(name, LONG);
  await vi.waitFor(() => expect(spans).toHaveBeenCalled(), PATIENTLY);
  return { waiter };
}

function untilInLine(name: string, count: number): Promise<void> {
  return vi.waitFor(async () => expect(await kv.count({ prefix: `${name}/` })).toBe(count), PATIENTLY);
}

async function lastInLine(name: string): Promise<{ key: string; lease: string }> {
  const entries = await kv.list({ prefix: `${name}/` }).toArray();
  const { key, lease = '' } = at(
    entries.sort((a, b) => a.createRevision - b.createRevision),
    -1,
  );
  return { key, lease };
}

async function reasonOf({ signal }: Pick<Lock, 'signal'>): Promise<unknown> {
  if (!signal.aborted) await once(signal, 'abort');
  return signal.reason;
}

test('waiters hold the lock one at a time, in order of arrival, with rising tokens', async () => {
  const first = await kv.lock('fair', LONG);
  const log: string[] = [];
  const turns: Promise<number>[] = [];
  for (const name of ['a', 'b', 'c']) {
    const takeTurn = async (lock: Lock): Promise<number> => {
      log.push(`${name} in`);
      expect((await kv.txn({ compare: [lock.held] })).succeeded).toBe(true);
      log.push(`${name} out`);
      await lock.release();
      return lock.token;
    };
    turns.push(kv.lock('fair', LONG).then(takeTurn));
    await untilInLine('fair', turns.length + 1);
  }
  expect(log).toEqual([]);
  await first.release();
  expect(await Promise.all(turns)).toEqual([1, 2, 3].map((later) => first.token + later));
  expect(log).toEqual(['a in', 'a out', 'b in', 'b out', 'c in', 'c out']);

  await first.release();
  expect(first.signal.reason).toMatchObject({ reason: 'released' });
  expect((await kv.txn({ compare: [first.held] })).succeeded).toBe(false);
  expect(await kv.leases.list()).toEqual([]);
});

test('one who gives up leaves no key, and lets nobody past the holder', async () => {
  const holder = await kv.lock('patience', LONG);
  const controller = new AbortController();
  const quitter = kv.lock('patience', { ...LONG, signal: controller.signal });
  await untilInLine('patience', 2);
  const patient = kv.lock('patience', LONG).then(() => holder.signal.aborted);
  await untilInLine('patience', 3);
  controller.abort();
  await expect(quitter).rejects.toMatchObject({ code: 'UNAVAILABLE', reason: 'aborted' });
  await expect(kv.lock('patience', { ...LONG, timeoutMs: 200 })).rejects.toMatchObject({ reason: 'lock-timeout' });
  expect(await kv.tryLock('patience', LONG)).toBeUndefined();
  await untilInLine('patience', 2);
  await holder.release();
  expect(await patient).toBe(true);
});

test('a waiter whose lease ends with that of the holder does not get the lock', async () => {
  const holder = await kv.lock('both', LONG);
  const waiter = kv.lock('both', LONG).catch((error: unknown) => error);
  await untilInLine('both', 2);
  await kv.delete({ prefix: 'both/' });
  expect(await waiter).toMatchObject({ code: 'LEASE_NOT_FOUND', reason: 'lock-lost' });
  expect(await reasonOf(holder)).toMatchObject({ code: 'LEASE_NOT_FOUND', reason: 'lock-lost' });
});

test('a holder is told when another revokes its lease, or takes its key off the lease', async () => {
  const other = await live.connect();
  const [revoked, overwritten] = [await kv.lock('revoked', LONG), await kv.lock('overwritten', LONG)];
  await other.leases.revoke((await lastInLine('revoked')).lease);
  await other.put(overwritten.key, '');
  for (const lock of [revoked, overwritten]) expect(await reasonOf(lock)).toMatchObject({ reason: 'lock-lost' });
});

test.each([
  [1, ['own key', 'predecessor']],
  [2, ['own key']],
])(
  'a lock outlasts the compaction of revisions that its watches have not seen, at version %i',
  async (version, watched) => {
    const [client, name] = [await connectAt(version), `compacted-${version}`];
    const holder = await kv.lock(name, LONG);
    const spans = client.spans.bind(client);
    await kv.compact((await kv.put('other', '')).revision);
    const spy = vi.spyOn(client, 'spans');
    for (const _ of watched)
      spy.mockImplementationOnce((query, signal) => spans({ ...query, fromRevision: 1 }, signal));
    const waiter = client.lock(name, LONG).then((lock) => [holder.signal.aborted, lock.signal.aborted]);
    await vi.waitFor(() => expect(spy).toHaveBeenCalledTimes(2 * watched.length), PATIENTLY);
    await holder.release();
    expect(await waiter).toEqual([true, false]);
  },
);

test.each([1, 2])('one who has waited for the lock is told when it is lost, at version %i', async (version) => {
  const [client, name] = [await connectAt(version), `waited-${version}`];
  const holder = await kv.lock(name, LONG);
  const { waiter } = await startWaiting(client, name);
  await holder.release();
  const lock = await waiter;
  await kv.delete(lock.key);
  expect(await reasonOf(lock)).toMatchObject({ reason: 'lock-lost' });
});

test('a waiter indexes the line again when it loses its index', async () => {
  const [client, lease] = [await live.connect(), await kv.lease(LONG)];
  const older = `reindexed/${lease.id.replace(/^0+/, '')}`;
  const holder = await kv.lock('reindexed', LONG);
  await kv.put(older, '');
  const execute = vi.spyOn(client, 'execute');
  const untilIndexed = (times: number) =>
    vi.waitFor(async () => {
      const results = execute.mock.results.filter((_, index) => at(execute.mock.calls, index)[0].type === 'indexQueue');
      expect(await Promise.all(results.map(({ value }) => value))).toHaveLength(times);
    }, PATIENTLY);
  const waiter = client.lock('reindexed', LONG).then(() => lease.signal.aborted);
  await untilIndexed(1);
  await kv.put(older, '', { lease });
  await untilIndexed(2);
  await holder.release();
  await lease.revoke();
  expect(await waiter).toBe(true);
});

test('a waiter in a line that is too large to index watches the one ahead', async () => {
  const client = await live.connect();
  const holder = await kv.lock('unindexed', LONG);
  const execute = client.execute.bind(client);
  vi.spyOn(client, 'execute').mockImplementation((command, options) =>
    command.type === 'indexQueue'
      ? Promise.reject(new StrongKvError('TOO_LARGE', 'too much'))
      : execute(command, options),
  );
  const spans = vi.spyOn(client, 'spans');
  const waiter = client.lock('unindexed', LONG).then(() => holder.signal.aborted);
  await vi.waitFor(() => expect(spans.mock.lastCall?.[0].range.start).toEqual(utf8(holder.key)), PATIENTLY);
  await holder.release();
  expect(await waiter).toBe(true);
});

test('a waiter whose lease is overdue when its turn comes does not get the lock, though no timer has rung', async () => {
  const holder = await kv.lock('overdue', LONG);
  const client = await live.connect();
  const confirm = vi.spyOn(LeaseKeepAlive.prototype, 'confirm');
  const { waiter } = await startWaiting(client, 'overdue');
  at(confirm.mock.contexts as LeaseKeepAlive[], 0).assuredUntilMs = 0;
  confirm.mockRestore();
  const refused = expect(waiter).rejects.toMatchObject({ code: 'LEASE_NOT_FOUND', reason: 'lease-lost' });
  await Promise.all([holder.release(), refused]);
});

test('a put of unknown outcome is settled, and keeps its place', async () => {
  const txn = kv.txn.bind(kv);
  let revision = 0;
  const spy = vi.spyOn(kv, 'txn').mockImplementationOnce(async (...call) => {
    ({ revision } = await txn(...call));
    await kv.put('other', '');
    throw new StrongKvError('OUTCOME_UNKNOWN', 'the answer was lost');
  });
  expect((await kv.lock('unknown', LONG)).token).toBe(revision);
  spy.mockRestore();
});

test('data and other locks under its name keep nobody waiting', async () => {
  await kv.put('jobs/7', '', { lease: await kv.lease(LONG) });
  await kv.lock('jobs/nested', LONG);
  expect(await kv.tryLock('jobs', LONG)).toMatchObject({ key: expect.stringMatching(/^jobs\/[1-9a-f][0-9a-f]*$/) });
});

test.each([1, 2])('nor do many of them, at feature version %i', async (featureVersion) => {
  const [client, name] = [await connectAt(featureVersion), `mixed-${featureVersion}`];
  const addData = (from: number) =>
    Array.from({ length: 20 }, (_, index) => kv.put(`${name}/data/${from + index}`, ''));
  await Promise.all(addData(0));
  const holder = await client.lock(name, LONG);
  await Promise.all(addData(20));
  expect(await client.tryLock(name, LONG)).toBeUndefined();
  expect(await client.election(name).leader()).toMatchObject({ key: holder.key });
  await holder.release();
  expect(await client.election(name).leader()).toBeUndefined();
});

test('a waiter is told when its own key is deleted, and the one behind it goes on waiting', async () => {
  const holder = await kv.lock('evicted', LONG);
  const evicted = kv.lock('evicted', LONG).catch((error: unknown) => error);
  await untilInLine('evicted', 2);
  const { key } = await lastInLine('evicted');
  const last = kv.lock('evicted', LONG).then(() => holder.signal.aborted);
  await untilInLine('evicted', 3);
  await kv.delete(key);
  expect(await evicted).toMatchObject({ reason: 'lock-lost' });
  await holder.release();
  expect(await last).toBe(true);
});

test('a crowd joins a few at a time and in order, and one that gives up before its turn costs nothing', async () => {
  const [client, quitting] = [await live.connect(), new AbortController()];
  const count = 2 * CLIENT_LIMITS.lockJoiners + 1;
  const grants = vi.spyOn(client, 'lease');
  const served: number[] = [];
  const turns = Array.from({ length: count }, async (_, index) => {
    const lock = await client.lock('burst', LONG);
    served.push(index);
    await lock.release();
  });
  const quitter = client.lock('burst', { ...LONG, signal: quitting.signal });
  const unrelated = client.lock('beside-the-burst', LONG);
  expect(grants).toHaveBeenCalledTimes(CLIENT_LIMITS.lockJoiners + 1);
  quitting.abort();
  await expect(quitter).rejects.toMatchObject({ code: 'UNAVAILABLE', reason: 'aborted' });
  await Promise.all([...turns, unrelated]);
  expect(served).toEqual([...turns.keys()]);
  expect(grants).toHaveBeenCalledTimes(count + 1);
});

test('closing the client ends a wait and a hold', async () => {
  const other = await live.connect();
  const holder = await other.lock('closing', LONG);
  const waiter = other.lock('closing', LONG).catch((error: unknown) => error);
  await untilInLine('closing', 2);
  await other.close();
  expect([await waiter, await reasonOf(holder)]).toMatchObject([{ code: 'UNAVAILABLE' }, { reason: 'closed' }]);
});

test('an election is observed through each leader and each value', async () => {
  const election = kv.election('primary');
  const observer = election.observe()[Symbol.asyncIterator]();
  const observed = async (): Promise<unknown> => (await observer.next()).value?.text();
  expect(await observed()).toBeUndefined();

  const first = await election.campaign('a', LONG);
  const campaign = election.campaign('b', LONG);
  await untilInLine('primary', 2);
  await first.proclaim('a2');
  expect(await election.leader()).toMatchObject({ key: first.key, createRevision: first.token, version: 2 });
  await first.resign();
  await expect(first.proclaim('a3')).rejects.toMatchObject({ code: 'LEASE_NOT_FOUND' });
  await (await campaign).resign();
  for (const value of ['a', 'a2', 'b', undefined]) expect(await observed()).toBe(value);
  await observer.return?.();
});
