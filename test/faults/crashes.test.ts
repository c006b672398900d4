// Three real replicas, and kill -9.

import type { Client, StoreClient } from '@strongkv/client';
import { describe, expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { eventually } from '../support/processes.js';

async function senderOf(cluster: TestCluster, kv: StoreClient): Promise<number> {
  return eventually(async () => {
    const { sender } = await kv.status();
    expect(sender).not.toBeNull();
    return cluster.cluster.members.findIndex(({ id }) => id === sender);
  });
}

async function contentOf(kv: Client): Promise<Record<string, string>> {
  return Object.fromEntries((await kv.list().toArray()).map((entry) => [entry.key, entry.text()]));
}

describe('three replicas', () => {
  it.each([
    ['the sender', 0],
    ['the next sender', 1],
    ['the third', 2],
  ])('at feature version 1 go on through the full phases without %s, which then catches up', async (_, offset) => {
    const cluster = await TestCluster.start({ replicas: 3, featureVersion: 1 });
    const kv = await cluster.connect();
    await kv.put('before', '0');
    const before = await cluster.converged(kv);
    const victim = ((await senderOf(cluster, kv)) + offset) % 3;
    await cluster.kill(victim);

    for (const key of ['a', 'b', 'c']) await kv.put(key, key);
    expect(await contentOf(kv)).toEqual({ before: '0', a: 'a', b: 'b', c: 'c' });
    for (const survivor of await cluster.converged(kv)) {
      const earlier = before.find(({ id }) => id === survivor.id);
      expect(survivor.earlyEndings).toBe(earlier?.earlyEndings);
      expect(survivor.fullEndings).toBeGreaterThanOrEqual((earlier?.fullEndings ?? 0) + 3);
    }
    expect(await senderOf(cluster, kv)).not.toBe(victim);

    await cluster.start(victim);
    expect((await cluster.converged(kv)).map(({ revision }) => revision)).toEqual([5, 5, 5]);
  });

  it('acknowledge no write with two killed, say which are unreachable, and go on when one is back', async () => {
    const cluster = await TestCluster.start({ replicas: 3 });
    const kv = await cluster.connect();
    await kv.put('before', '0');
    const [before] = await cluster.converged(kv);
    await cluster.kill(1, 2);

    const [refused, command, status] = await Promise.all([
      kv.put('lost', '1', { timeoutMs: 3000 }).catch((error: unknown) => error),
      cluster.run(['put', 'lost', '2', '--timeout', '3s']),
      cluster.output(['status']),
    ]);
    const unreachable = /replica-1.*replica-2/;
    expect(refused).toMatchObject({
      code: expect.stringMatching(/^(UNAVAILABLE|OUTCOME_UNKNOWN)$/),
      message: expect.stringMatching(unreachable),
    });
    expectError(command, 1, unreachable);
    expect(status).toMatch(
      /replica-0 .* up.*\nreplica-1 .* unreachable\nreplica-2 .* unreachable\n\nNO QUORUM: 1 of 3/,
    );
    expect(await cluster.json(['status'])).toMatchObject({
      hasQuorum: false,
      replicas: [
        { id: 'replica-0', up: true, height: before?.height, digest: before?.digest },
        { id: 'replica-1', up: false },
        { id: 'replica-2', up: false },
      ],
    });

    await cluster.start(2);
    await kv.put('after', '3');
    expect(await contentOf(kv)).toMatchObject({ before: '0', after: '3' });
  });
});

describe.each([1, 3])('%i replicas, all killed under load', (replicas) => {
  it('hold every acknowledged write after a restart, time after time', async () => {
    const cluster = await TestCluster.start({ replicas });
    const acknowledged: Record<string, string> = {};
    for (let round = 0; round < 3; round++) {
      const kv = await cluster.connect();
      let count = 0;
      let killed: Promise<void> | undefined;
      const writeUntilClosed = async (writer: number): Promise<never> => {
        for (let index = 0; ; index++) {
          const key = `${round}/${writer}/${index}`;
          const { revision } = await kv.put(key, key.repeat(20));
          acknowledged[key] = `${key.repeat(20)} at ${revision}`;
          // In the very turn of an acknowledgement, while other writes are on their way.
          if (++count === 100) killed = cluster.kill(...cluster.all).then(() => kv.close());
        }
      };
      await Promise.allSettled(Array.from({ length: 16 }, (_, writer) => writeUntilClosed(writer)));
      expect(count).toBeGreaterThanOrEqual(100);
      await killed;

      await cluster.start(...cluster.all);
      const reader = await cluster.connect();
      const entries = await reader.list().toArray();
      const stored = Object.fromEntries(entries.map((entry) => [entry.key, `${entry.text()} at ${entry.modRevision}`]));
      expect(stored).toMatchObject(acknowledged);
      await cluster.converged(reader);
    }
  });
});
