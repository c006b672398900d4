// Watches, leases, compaction and the quota on real processes that lie, die, hang or are out of reach.
import { once } from 'node:events';
import { Testbed, type TestbedOptions } from '@strongkv/chaos';
import type { StoreClient, Watch } from '@strongkv/client';
import { beforeAll, describe, expect, it } from 'vitest';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { BIN, eventually } from '../support/processes.js';

const PATIENT = { timeoutMs: 100_000 };

async function startTestbed(options: Omit<TestbedOptions, 'dir' | 'program'>): Promise<[Testbed, StoreClient]> {
  const testbed = await Testbed.create({ ...options, dir: await scratchDirectory(), program: [process.execPath, BIN] });
  defer(() => testbed.close());
  await testbed.start();
  return [testbed, testbed.connect()];
}

/** Writes while a watch is open, and remembers what that must report. */
class Trail {
  private readonly watch: Watch;
  private readonly expected: string[] = [];
  private readonly reported: string[] = [];

  constructor(
    private readonly kv: StoreClient,
    private readonly prefix: string,
    watcher = kv,
  ) {
    this.watch = watcher.watch({ prefix, ...PATIENT });
    defer(() => this.watch.close());
    this.read().catch((error: unknown) => this.reported.push(String(error)));
  }

  async write(count: number): Promise<void> {
    await this.watch.ready;
    for (let done = 0; done < count; done++) {
      const [key, value] = [`${this.prefix}${done % 2}`, String(this.expected.length)];
      const { revision } = await this.kv.put(key, value, PATIENT);
      this.expected.push(`${revision} ${key}=${value}`);
    }
  }

  isComplete(): Promise<void> {
    return eventually(() => expect(this.reported).toEqual(this.expected));
  }

  private async read(): Promise<void> {
    for await (const { revision, key, entry } of this.watch) this.reported.push(`${revision} ${key}=${entry?.text()}`);
  }
}

it('a liar among three can neither invent, hide nor stall an event', async () => {
  const [, kv] = await startTestbed({ replicas: 3, liars: ['lie-to-clients'] });
  let lies = 0;
  kv.connection.observe((replica, event) => {
    if (replica === 0 && event.type === 'message' && event.message.type === 'span') lies++;
  });
  const trail = new Trail(kv, 'k');
  // One at a time, so that each of its lies is told for a revision that has an event.
  for (let round = 0; round < 6; round++) {
    await trail.write(1);
    await trail.isComplete();
  }
  expect(lies).toBeGreaterThanOrEqual(6);
});

describe('on three replicas', () => {
  let testbed: Testbed;
  let kv: StoreClient;

  beforeAll(async () => {
    [testbed, kv] = await startTestbed({ replicas: 3 });
  });

  function sender(): Promise<number> {
    return eventually(async () => {
      const { sender, replicas } = await kv.status();
      expect([sender === null, ...replicas.map(({ up }) => up)]).toEqual([false, true, true, true]);
      return replicas.findIndex(({ id }) => id === sender);
    });
  }

  it('a watch has no gap and no repeat through a hung replica, a failover and an outage of all', async () => {
    const trail = new Trail(kv, 'trail/', testbed.connect());
    const first = await sender();
    const other = testbed.subject((first + 1) % 3);
    other.pause();
    await trail.write(2);
    await trail.isComplete();
    other.resume();

    await Promise.all([trail.write(3), testbed.subject(first).kill()]);
    await trail.isComplete();
    await Promise.all(testbed.subjects.map((subject) => subject.kill()));
    await testbed.start();
    await trail.write(3);
    await trail.isComplete();
  });

  it('a lease gets no time back, and expires, however often the sender changes', async () => {
    const { id, ttlMs } = await kv.lease({ ttlMs: 4000, ...PATIENT });
    let leftMs = ttlMs;
    for (let changes = 0, isAlive = true; isAlive || changes < 2; changes++) {
      const victim = testbed.subject(await sender());
      await victim.kill();
      const info = await kv.leases.inspect(id, PATIENT).catch((error: unknown) => {
        expect(error).toMatchObject({ code: 'LEASE_NOT_FOUND' });
      });
      if (info) expect(info.remainingMs).toBeLessThanOrEqual(leftMs);
      leftMs = info?.remainingMs ?? 0;
      isAlive = info !== undefined;
      await victim.start();
      // Until it has heard the others' clocks, the next kill would be an outage, and that stops the leases' time.
      await eventually(async () => {
        const times = (await kv.status()).replicas.map((replica) => replica.blockTimeMs ?? 0);
        expect(Math.max(...times) - Math.min(...times)).toBeLessThan(100);
      });
    }
  });
});

describe('on one replica', () => {
  it('a client that is cut off is told that its lease is lost, and its watch goes on afterwards', async () => {
    const [testbed, kv] = await startTestbed({ replicas: 1 });
    const trail = new Trail(kv, 'trail/');
    await trail.write(1);
    const { id, signal } = await kv.lease({ ttlMs: 2500, keepAlive: true, ...PATIENT });
    const heal = testbed.network.impair({ from: ['clients', 0], to: ['clients', 0], effect: 'stall' });
    if (!signal.aborted) await once(signal, 'abort');
    expect(signal.reason).toMatchObject({ code: 'LEASE_NOT_FOUND', reason: 'lease-lost' });
    heal();
    await trail.write(1);
    await trail.isComplete();
    await eventually(async () => expect(await kv.leases.list()).not.toContain(id));
  });

  it('a kill during compaction takes back neither the revision nor the compaction', async () => {
    const [testbed, kv] = await startTestbed({ replicas: 1 });
    const overwrite = {
      success: Array.from({ length: 128 }, (_, index) => ({ put: { key: `k${index}`, value: '' } })),
    };
    // So much history that purging it takes several blocks.
    await Promise.all(Array.from({ length: 120 }, () => kv.txn(overwrite, PATIENT)));
    const { revision } = await kv.put('last', '', PATIENT);
    await kv.compact(revision, PATIENT);
    await testbed.subject(0).kill();
    await testbed.start();

    await expect(kv.get('k0', { revision: revision - 1, ...PATIENT })).rejects.toMatchObject({ code: 'COMPACTED' });
    expect(await kv.get('k0', { revision, ...PATIENT })).toMatchObject({ version: 120 });
    expect((await kv.put('next', '', PATIENT)).revision).toBe(revision + 1);
    await eventually(async () => {
      const [replica] = (await kv.status()).replicas;
      expect(replica?.up && replica.usedBytes).toBeLessThan(128 * 100);
    });
  });

  it('at the quota puts are refused, and reads, watches, deletes and compaction bring it back', async () => {
    const [, kv] = await startTestbed({ replicas: 1, quotaBytes: 1024 * 1024 });
    const put = (key: string): Promise<unknown> => kv.put(key, new Uint8Array(300_000), PATIENT);
    for (const key of ['a', 'b', 'c']) await put(key);
    await expect(put('d')).rejects.toMatchObject({ code: 'QUOTA_EXCEEDED' });
    expect(await kv.count(PATIENT)).toBe(3);

    const events = kv.watch({ key: 'a', ...PATIENT })[Symbol.asyncIterator]();
    const { revision } = await kv.delete('a', PATIENT);
    expect((await events.next()).value).toMatchObject({ type: 'delete', revision });
    await kv.compact(revision, PATIENT).catch((error: unknown) => {
      // A store this full also compacts by itself, after some seconds.
      expect(error).toMatchObject({ code: 'COMPACTED' });
    });
    await put('d');
  });
});
