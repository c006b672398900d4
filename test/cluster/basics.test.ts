// Clusters of real processes, when nothing goes wrong.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@strongkv/client';
import { describe, expect, it } from 'vitest';
import { REPLICA_LIMITS } from '../../packages/replica/src/limits.js';
import { TestCluster } from '../support/cluster.js';

const CLIENTS = 3;
const PUTS = 40;
const INCREMENTS = 2;

async function increment(kv: Client): Promise<void> {
  for (let done = false; !done; ) {
    const seen = (await kv.get('counter'))?.text();
    done = await kv.compareAndSet('counter', seen, String(Number(seen ?? 0) + 1));
  }
}

/** Gives the revisions of its puts. */
async function work(kv: Client, name: string): Promise<number[]> {
  const putAndGet = async (index: number): Promise<number> => {
    const { revision } = await kv.put(`${name}/${index}`, `${name} ${index}`);
    const entry = await kv.get(`${name}/${index}`);
    expect([entry?.text(), entry?.modRevision]).toEqual([`${name} ${index}`, revision]);
    return revision;
  };
  const revisions = await Promise.all(Array.from({ length: PUTS }, (_, index) => putAndGet(index)));
  for (let round = 0; round < INCREMENTS; round++) await increment(kv);
  return revisions;
}

describe.each([true, false])('with earlyStop %s', (earlyStop) => {
  it.each([1, 3, 4, 5, 7])('%i replicas serve concurrent clients, and their digests match', async (replicas) => {
    const cluster = await TestCluster.start({ replicas, earlyStop, deltaMs: 50 });
    const clients = await Promise.all(Array.from({ length: CLIENTS }, () => cluster.connect()));
    const revisions = (await Promise.all(clients.map((kv, index) => work(kv, `client-${index}`)))).flat();
    expect(new Set(revisions).size).toBe(CLIENTS * PUTS);

    const kv = await cluster.connect();
    expect((await kv.get('counter'))?.text()).toBe(String(CLIENTS * INCREMENTS));
    expect(await kv.count({ prefix: 'client-' })).toBe(CLIENTS * PUTS);
    const reports = await cluster.converged(kv);
    expect(reports.map(({ revision }) => revision)).toEqual(cluster.all.map(() => 1 + CLIENTS * (PUTS + INCREMENTS)));
    expect(reports.flatMap(({ accused }) => accused)).toEqual([]);
    expect(reports.some(({ earlyEndings }) => earlyEndings > 0)).toBe(earlyStop);
    if (!earlyStop) expect(reports.some(({ fullEndings }) => fullEndings > 0)).toBe(true);
  });
});

// What it costs in CPU time is a benchmark: `npm run bench -- idle`.
describe('an idle cluster', () => {
  /** Longer than a link may be silent, so that a missing ping would show. */
  const IDLE_MS = (REPLICA_LIMITS.silentPings + 2) * REPLICA_LIMITS.pingMs;

  it('makes no blocks, and keeps its sender', async () => {
    const cluster = await TestCluster.start({ replicas: 4 });
    const kv = await cluster.connect();
    await kv.put('key', 'value');
    const positions = async () => (await cluster.converged(kv)).map(({ height, view }) => [height, view]);
    const before = await positions();
    await sleep(IDLE_MS);
    expect(await positions()).toEqual(before);
  });
});
