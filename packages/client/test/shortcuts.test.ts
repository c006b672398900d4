// The calls that are made of other calls: expiring puts, updates, JSON, many keys, mirrors and scopes.
import { inspect } from 'node:util';
import type { MirrorChange, StoreClient } from '@strongkv/client';
import { generateKeyFile } from '@strongkv/wire';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { LiveCluster, PATIENTLY } from './support/live-cluster.js';

let live: LiveCluster;
let kv: StoreClient;

beforeAll(async () => {
  live = await LiveCluster.start(1);
  kv = await live.connect();
});
afterAll(() => live.stop());

async function clientWith(role: 'read' | 'write', prefix: string): Promise<StoreClient> {
  const key = generateKeyFile();
  await kv.access.grant(key.publicKey, { role, prefix });
  return live.connect({ key });
}

test('a key with a ttl goes by itself, and has the value that its buffer held at the call', async () => {
  const value = Buffer.from('now');
  const putting = kv.put('long', value, { ttlMs: 600_000 });
  value.fill(0);
  await Promise.all([putting, kv.put('short', '', { ttlMs: 1 })]);
  const entry = await kv.get('long');
  expect([entry?.text(), (await kv.leases.inspect(entry.lease)).ttlMs]).toEqual(['now', 600_000]);
  await vi.waitFor(async () => expect(await kv.get('short')).toBeUndefined(), PATIENTLY);
});

describe('update', () => {
  const increment = (entry) => String((entry?.json() ?? 0) + 1);

  test('loses nothing among many at once', async () => {
    const entries = await Promise.all(Array.from({ length: 30 }, () => kv.update('counter', increment)));
    expect(entries.map((entry) => entry.json()).sort((a, b) => a - b)).toEqual(
      Array.from({ length: 30 }, (_, at) => at + 1),
    );
  });

  test('keeps the lease, and can leave or delete the key', async () => {
    const { lease } = await kv.update('kept', increment, { ttlMs: 600_000 });
    expect(await kv.update('kept', increment)).toMatchObject({ lease: expect.stringMatching(lease), version: 2 });
    expect(await kv.update('kept', async () => undefined)).toMatchObject({ version: 2 });
    await expect(kv.update('kept', () => 7)).rejects.toThrow('value must be a string');
    expect([await kv.update('kept', () => null), await kv.get('kept')]).toEqual([undefined, undefined]);
  });

  test('gives up without a write if others are always first', async () => {
    const overtaken = async () => (await kv.put('busy', 'theirs')) && 'mine';
    // A pause that would end after the timeout.
    const random = vi.spyOn(Math, 'random').mockReturnValue(1e6);
    onTestFinished(() => random.mockRestore());
    const own = await clientWith('write', 'busy');
    await expect(own.update('busy', overtaken, { ttlMs: 600_000 })).rejects.toMatchObject({ reason: 'conflict' });
    expect(await own.leases.list()).toEqual([]);
    expect((await kv.get('busy'))?.text()).toBe('theirs');
  });
});

test('JSON comes back as it was put, and what JSON would lose is refused', async () => {
  await kv.putJson('json', { list: [1, null, 'é'] });
  expect([await kv.getJson('json'), await kv.getJson('absent')]).toEqual([{ list: [1, null, 'é'] }, undefined]);
  const cycle = {};
  cycle.self = cycle;
  for (const value of [undefined, { a: Number.NaN }, [1n], { a: new Map() }, cycle]) {
    await expect(kv.putJson('json', value)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  }
  expect(inspect(await kv.get('json'), { breakLength: 200 })).toMatch(/^Entry \{\s+key: 'json',\s+value: '\{"list"/);
});

test('getMany is of one revision, even if a write comes between its requests', async () => {
  const both = (value: string) => kv.txn({ success: ['pair/a', 'pair/b'].map((key) => ({ put: { key, value } })) });
  await both('old');
  const reader = await live.connect();
  const submit = reader.connection.submit.bind(reader.connection);
  let first: Promise<unknown>;
  vi.spyOn(reader.connection, 'submit')
    .mockImplementationOnce((...call) => (first = submit(...call)))
    .mockImplementationOnce((...call) => first.then(() => both('new')).then(() => submit(...call)));
  const entries = await reader.getMany(['pair/a', 'pair/b', 'pair/none']);
  expect(entries.map((entry) => entry?.text())).toEqual(['new', 'new', undefined]);
});

test('a prefix with bounds has the keys that are in both, and needs no rights beyond it', async () => {
  await Promise.all(['page.', 'page/1', 'page/2', 'page/3', 'page0'].map((key) => kv.put(key, '')));
  const reader = await clientWith('read', 'page/');
  const keysOf = async (bounds) =>
    (await reader.list({ prefix: 'page/', ...bounds }).toArray()).map(({ key }) => key.at(-1)).join('');
  const ranges = [
    { start: 'page/2' },
    { end: 'page/2' },
    { start: 'a', end: 'z' },
    { start: 'z' },
    { end: 'a' },
    { end: '' },
  ];
  expect(await Promise.all(ranges.map(keysOf))).toEqual(['23', '1', '123', '', '', '']);
});

describe('a mirror', () => {
  const describeChange = ({ key, previous, entry }: MirrorChange) => `${key}: ${previous?.text()} to ${entry?.text()}`;

  test('has the keys, follows whole transactions, and keeps apart keys that are not text', async () => {
    await Promise.all([kv.put('m/a', '1'), ...[0xfe, 0xff].map((byte) => kv.put(Buffer.of(109, 47, byte), ''))]);
    const seen: string[][] = [];
    const mirror = await kv.mirror({ prefix: 'm/', onChange: (changes) => seen.push(changes.map(describeChange)) });
    expect([mirror.get('m/a')?.text(), mirror.entries.size]).toEqual(['1', 3]);
    const { revision } = await kv.txn({ success: [{ delete: { key: 'm/a' } }, { put: { key: 'm/b', value: '2' } }] });
    await vi.waitFor(() => expect(mirror.revision).toBeGreaterThanOrEqual(revision), PATIENTLY);
    expect(seen).toEqual([['m/a: 1 to undefined', 'm/b: undefined to 2']]);
    mirror.close();
    expect(() => mirror.get('m/b')).toThrow('the mirror was closed');
  });

  test('lists again after a compaction, and reports what differs', async () => {
    await Promise.all(['same', 'changed', 'gone'].map((name) => kv.put(`c/${name}`, 'old')));
    const reader = await live.connect();
    const { core } = reader.connection;
    const watch = core.watch.bind(core);
    // Its watch opens only when all this is over.
    const submit = reader.connection.submit.bind(reader.connection);
    vi.spyOn(reader.connection, 'submit')
      .mockImplementationOnce(submit)
      .mockImplementationOnce(async (...call) => {
        await Promise.all([kv.put('c/changed', 'new'), kv.delete('c/gone')]);
        await kv.compact((await kv.put('c/added', 'new')).revision);
        return submit(...call);
      });
    const opened = vi.spyOn(core, 'watch').mockImplementation(watch);
    const seen: string[] = [];
    const mirror = await reader.mirror({
      prefix: 'c/',
      onChange: (changes) => seen.push(...changes.map(describeChange)),
    });
    onTestFinished(() => mirror.close());
    await vi.waitFor(() => expect(opened).toHaveBeenCalledTimes(2), PATIENTLY);
    expect(seen.sort()).toEqual(['c/added: undefined to new', 'c/changed: old to new', 'c/gone: old to undefined']);
    await kv.put('c/later', 'new');
    await vi.waitFor(
      () => expect([...mirror.entries.keys()].sort()).toEqual(['c/added', 'c/changed', 'c/later', 'c/same']),
      PATIENTLY,
    );
  });

  test('stops, and cannot be read, when its rights go, its callback throws or its client closes', async () => {
    const [reader, closing] = [await clientWith('read', 's/'), await live.connect()];
    const onChange = async () => {
      throw new Error('mine');
    };
    const mirrors = await Promise.all([
      reader.mirror({ prefix: 's/' }),
      kv.mirror({ prefix: 's/', onChange }),
      closing.mirror(),
    ]);
    await Promise.all([kv.access.revoke(reader.publicKey), kv.put('s/a', ''), closing.close()]);
    await vi.waitFor(() => expect(mirrors.map(({ signal }) => signal.aborted)).toEqual([true, true, true]), PATIENTLY);
    expect(mirrors[0].signal.reason.code).toBe('UNAUTHENTICATED');
    expect(() => mirrors[1].entries).toThrow('mine');
    expect(() => mirrors[2].entries).toThrow('the client was closed');
  });
});

test('withLock releases the lock however its work ends, and fails work that lost it', async () => {
  expect(await kv.withLock('w', async () => kv.tryLock('w'))).toBeUndefined();
  await expect(kv.withLock('w', () => Promise.reject(new Error('mine')))).rejects.toThrow('mine');
  expect(await kv.withLock('w', (lock) => lock.release().then(() => 'early'))).toBe('early');
  const losing = kv.withLock('w', async ({ key, signal }) => {
    await kv.delete(key);
    await vi.waitFor(() => expect(signal.aborted).toBe(true), PATIENTLY);
  });
  await expect(losing).rejects.toMatchObject({ reason: 'lock-lost' });
});

test('withLock fails work that blocked until its lease was over', async () => {
  const own = await live.connect();
  const blocking = own.withLock(
    'blocked',
    () => {
      const later = performance.now() + 700_000;
      // Only for the check that follows the work: no timer runs before that.
      const clock = vi.spyOn(performance, 'now').mockReturnValue(later);
      process.nextTick(() => clock.mockRestore());
    },
    { ttlMs: 600_000 },
  );
  await expect(blocking).rejects.toMatchObject({ code: 'LEASE_NOT_FOUND' });
});

test('what is disposed of is released, revoked or closed', async () => {
  const own = await live.connect();
  const held = [
    await own.lock('d'),
    await own.election('e').campaign(''),
    await own.lease({ ttlMs: 600_000 }),
    await own.mirror({ prefix: 'd/' }),
  ];
  const watch = own.watch({ key: 'quiet' });
  for (const each of [...held, watch, ...held, own]) await each[Symbol.asyncDispose]();
  expect(held.map(({ signal }) => signal.reason.reason)).toEqual(['released', 'released', 'revoked', 'closed']);
  for await (const event of watch) expect.unreachable(event.key);
  await expect(own.get('a')).rejects.toMatchObject({ reason: 'closed' });
  await vi.waitFor(async () => expect(await kv.count({ prefix: 'd/' })).toBe(0), PATIENTLY);
});
