// Clusters of real processes, when nothing goes wrong.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import type { Client } from '#client';
import { TestCluster } from './support/cluster.js';
import { run } from './support/processes.js';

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

/** User and system time, in clock ticks. It does not grow while a busy machine keeps the process waiting. */
function cpuTicks(pid: number | undefined): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]?.split(' ') ?? [];
  return Number(fields[11]) + Number(fields[12]);
}

describe('an idle cluster', () => {
  const IDLE_SECONDS = 10;

  it('makes no blocks, keeps its sender, and uses under 2% of a core per replica', async () => {
    const cluster = await TestCluster.start({ replicas: 4 });
    const kv = await cluster.connect();
    await kv.put('key', 'value');
    const before = await cluster.converged(kv);

    const hasProc = process.platform === 'linux';
    const ticks = (): number[] =>
      hasProc ? cluster.all.map((index) => cpuTicks(cluster.process(index).child.pid)) : [];
    const [startTicks, startMs] = [ticks(), performance.now()];
    await sleep(IDLE_SECONDS * 1000);
    const used = ticks().map((total, index) => total - (startTicks[index] ?? 0));
    const seconds = (performance.now() - startMs) / 1000;

    const after = await cluster.converged(kv);
    expect(after.map(({ height, view }) => [height, view])).toEqual(before.map(({ height, view }) => [height, view]));
    if (!hasProc) return;
    const ticksPerSecond = Number(await run('getconf', ['CLK_TCK']));
    expect(Math.max(...used) / ticksPerSecond / seconds).toBeLessThan(0.02);
  });
});
