// Metrics, probes, the measured delay and the alert rules, on real processes.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ReplicaUp, Status, StoreClient } from '@strongkv/client';
import { beforeAll, describe, expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { eventually, ROOT, run } from '../support/processes.js';
import { needTool } from '../support/tools.js';

const [RULES, RULE_TESTS, PAGE] = ['deploy/alerts.yml', 'deploy/alerts.test.yml', 'docs/monitoring.md'];
const textOf = (path: string): Promise<string> => readFile(join(ROOT, path), 'utf8');
const namesIn = (text: string, pattern: RegExp): string[] => [...new Set(text.match(pattern))].sort();
const METRIC = /\b(strongkv|process|nodejs)_\w+/g;

describe('the alert rules', () => {
  it('are valid, and pass their unit tests', async (context) => {
    const promtool = needTool(context, 'promtool');
    expect(await run(promtool, ['check', 'rules', '--lint-fatal', join(ROOT, RULES)])).toContain('SUCCESS');
    expect(await run(promtool, ['test', 'rules', join(ROOT, RULE_TESTS)])).toContain('SUCCESS');
  });

  it('are each documented, and each seen to fire', async () => {
    const alerts = namesIn(await textOf(RULES), /Strongkv\w+/g);
    expect(namesIn(await textOf(PAGE), /Strongkv\w+/g)).toEqual(alerts);
    expect(namesIn(await textOf(RULE_TESTS), /Strongkv\w+(?=\s+exp_alerts)/g)).toEqual(alerts);
  });
});

describe('a cluster of three', () => {
  const DELTA_MS = 100;
  let cluster: TestCluster;
  let kv: StoreClient;

  const get = (index: number, path: string): Promise<Response> =>
    fetch(`http://${cluster.member(index).address}${path}`);
  const scrape = async (index: number): Promise<string> => (await get(index, '/metrics')).text();
  const readiness = async (index: number): Promise<string> => {
    const response = await get(index, '/readyz');
    return `${response.status} ${await response.text()}`;
  };
  async function sample(index: number, series: string): Promise<number> {
    const line = (await scrape(index)).split('\n').find((each) => each.startsWith(`strongkv_${series} `));
    return Number(line?.split(' ').at(-1));
  }

  beforeAll(async () => {
    cluster = await TestCluster.start({ replicas: 3, deltaMs: DELTA_MS, quotaBytes: 1_000_000 });
    kv = await cluster.connect();
    await kv.put('a', 'b');
    await cluster.converged(kv);
    const measured = /^strongkv_peer_(delay|clock_offset)_seconds/gm;
    await eventually(async () => expect((await scrape(0)).match(measured)).toHaveLength(4));
  });

  it('serves exactly the metrics that the docs name, and all that the rules use', async () => {
    const text = await scrape(0);
    const served = namesIn(text, /(?<=^# TYPE )\w+/gm);
    expect(namesIn(await textOf(PAGE), METRIC)).toEqual(served);
    expect(namesIn(text, /^\w+/gm)).toEqual(expect.arrayContaining(namesIn(await textOf(RULES), METRIC)));
    for (const selector of namesIn(await textOf(RULES), /strongkv_\w+\{.*?\}/g)) expect(text).toContain(selector);
  });

  it('serves them as promtool wants them', async (context) => {
    expect(await run(needTool(context, 'promtool'), ['check', 'metrics'], { input: await scrape(0) })).toBe('');
  });

  it('counts requests, blocks, syncs and bytes', async () => {
    const series = ['ordered', 'unordered'].map((path) => `request_duration_seconds_count{path="${path}"}`);
    for (const name of [...series, 'executed_requests_total', 'disk_sync_seconds_count', 'store_bytes']) {
      const before = await sample(0, name);
      await eventually(async () => {
        await kv.put('a', 'c');
        await kv.get('a');
        expect(await sample(0, name), name).toBeGreaterThan(before);
      });
    }
    const [{ height, usedBytes, earlyEndings }] = (await cluster.converged(kv)) as [ReplicaUp];
    const names = ['height', 'store_bytes', 'endings_total{ending="early"}', 'quota_bytes', 'delta_seconds'];
    const samples = await Promise.all(names.map((name) => sample(0, name)));
    expect(samples).toEqual([height, usedBytes, earlyEndings, 1_000_000, DELTA_MS / 1000]);
  });

  it('measures a pause of one replica: at its peers while it lasts, and in its own figure afterwards', async () => {
    cluster.process(2).child.kill('SIGSTOP');
    await sleep(600);
    await eventually(async () => expect(await sample(0, 'peer_delay_seconds{peer="replica-2"}')).toBeGreaterThan(0.6));
    cluster.process(2).child.kill('SIGCONT');

    await cluster.process(2).printed(/"pauseMs":\d+,"deltaMs":100,"msg":"the margin to Δ is thin/);
    await eventually(async () => {
      const { deltaMs, replicas } = (await cluster.json(['status'])) as Status;
      const [first, , paused] = (replicas as ReplicaUp[]).map(({ delay }) => delay);
      expect(deltaMs).toBe(DELTA_MS);
      expect(first?.peers.find(({ id }) => id === 'replica-2')?.ms).toBeGreaterThan(600);
      expect(first?.syncMs).toBeGreaterThan(0);
      expect(paused?.pauseMs).toBeGreaterThan(300);
      expect(paused?.ms).toBeGreaterThan(300);
    });
    const late = /replica-2: messages took up to \d+ ms, which is over Δ/;
    await eventually(async () => expect(await cluster.output(['status'])).toMatch(late));
  });

  it('is ready only with a quorum, and counts the change of sender', async () => {
    await eventually(async () => expect(await readiness(0)).toBe('200 ok\n'));
    const sender = await eventually(async () => {
      const index = (await Promise.all(cluster.all.map((each) => sample(each, 'is_sender')))).indexOf(1);
      expect(index).not.toBe(-1);
      return index;
    });
    const [next, last] = [(sender + 1) % 3, (sender + 2) % 3];
    const views = await sample(last, 'view_changes_total');
    await cluster.kill(sender);
    await kv.put('a', 'd');
    await eventually(async () => {
      expect(await sample(last, 'view_changes_total')).toBeGreaterThan(views);
      expect(await sample(last, `peer_up{peer="replica-${sender}"}`)).toBe(0);
      expect(await readiness(last)).toBe('200 ok\n');
    });

    await cluster.kill(next);
    await eventually(async () => expect(await readiness(last)).toMatch(/^503 no quorum: cannot reach replica-\d, /));
    expect([await sample(last, 'ready'), await sample(last, 'unreachable_members')]).toEqual([0, 2]);
    expect((await get(last, '/healthz')).status).toBe(200);
    await cluster.start(sender);
    for (const index of [sender, last]) await eventually(async () => expect(await readiness(index)).toBe('200 ok\n'));
  });
});
