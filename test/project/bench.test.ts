// The measuring tools work, and are safe on a store with real data. Nothing here asserts on speed.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import { generateKeyFile } from '@strongkv/wire';
import { beforeAll, describe, expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { eventually, ROOT, run } from '../support/processes.js';
import { needTool } from '../support/tools.js';

const NEIGHBOURS = ['a', 'strongkv-bench', 'strongkv-bench/other/run', 'strongkv-bench0'];

describe('strongkv bench', () => {
  let cluster: TestCluster;
  let kv: StoreClient;
  const allKeys = async () => (await kv.list().toArray()).map(({ key }) => key);

  beforeAll(async () => {
    cluster = await TestCluster.start({ replicas: 1 });
    kv = await cluster.connect();
    for (const key of NEIGHBOURS) await kv.put(key, 'not yours');
  });

  // Each workload makes one call before those that it counts.
  it.each([
    ['put --clients 3 --in-flight 4 --count 50', { succeeded: 50, clients: 3, deleted: 51 }],
    ['get --keys 200 --count 50 --value-bytes 0', { succeeded: 50, deleted: 200 }],
    ['txn --in-flight 4 --count 80 --value-bytes 1', { succeeded: 80, keysPerCall: 128, deleted: 81 * 128 }],
  ])('runs %s, and leaves the store as it was', async (line, expected) => {
    const result = await cluster.json(['bench', ...line.split(' '), '--timeout', '1m']);
    const latencyMs = { p50: expect.any(Number), p99: expect.any(Number) };
    expect(result).toMatchObject({ ...expected, failed: 0, endedBy: 'count', latencyMs });
    expect(await allKeys()).toEqual(NEIGHBOURS);
  });

  it('cleans up and reports after Ctrl-C', async () => {
    const bench = cluster.launch(['bench', '--in-flight', '2', '--duration', '1h']);
    await eventually(async () => expect(await kv.count()).toBeGreaterThan(NEIGHBOURS.length + 1));
    const { status, stdout, stderr } = await bench.signalGroup('SIGINT');
    expect(stderr).toMatch(/^Using only keys under strongkv-bench\/\w{8}\//);
    expect(stdout).toMatch(/interrupted\n.*\nlatency +min .* p99 .*\nDeleted its \d+ keys/);
    expect([status, await allKeys()]).toEqual([0, NEIGHBOURS]);
  });

  it("works within a key's prefix, where clean deletes only what runs have left", async () => {
    const key = generateKeyFile();
    writeFileSync(join(cluster.dir, 'app.key'), JSON.stringify(key), { mode: 0o600 });
    await kv.access.grant(key.publicKey, { role: 'write', prefix: 'app/' });
    expectError(await cluster.run(['bench', '--key', 'app.key']), 1, /grant|may not|permission/i);

    const within = ['--key', 'app.key', '--prefix', 'app/'];
    for (const name of ['app/strongkv-bench/killed/1', 'app/user']) await kv.put(name, '');
    expect(await cluster.json(['bench', '--count', '3', ...within])).toMatchObject({ succeeded: 3, deleted: 4 });
    expect(await cluster.json(['bench', 'clean', ...within])).toMatchObject({ deleted: 1 });
    expect((await kv.delete({ prefix: 'app/' })).deleted).toBe(1);
  });

  it('leaves half of the free room in the quota', async () => {
    // On a store of its own, where no compaction of earlier history can make room meanwhile.
    const quotaBytes = 200_000;
    const small = await TestCluster.start({ replicas: 1, quotaBytes });
    expect(await small.json(['bench', '--duration', '1h'])).toMatchObject({ endedBy: 'quota', failed: 0 });
    const [replica] = await small.converged(await small.connect());
    expect(replica?.usedBytes).toBeLessThanOrEqual(quotaBytes / 2);
    const { status, stderr } = await small.run(['bench', 'get', '--keys', '1000']);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/free room holds only \d+ such keys: lower/)]);
  });
});

it('npm run bench drives both stores, and leaves nothing behind', async (context) => {
  needTool(context, 'etcd');
  const dir = await scratchDirectory();
  await run(process.execPath, ['scripts/build-bench.js'], { cwd: ROOT });
  // Between them these two make every kind of call. The whole table would cost three times as much.
  const rows = ['gets', 'failover-3'];
  const flags = `--only ${rows} --duration 100ms --warm-up 1ms --kills 1 --keys 10 --dir . --chart c.svg --json`;
  const output = await run(process.execPath, [join(ROOT, 'bench/dist/main.js'), ...flags.split(' ')], { cwd: dir });

  expect(output).not.toContain('WRONG_ANSWER');
  const { main } = JSON.parse(output).suites;
  expect(main.rows.map(({ name }) => name)).toEqual(rows);
  for (const { subject, baseline, ratio } of main.rows) {
    expect(ratio).toBeGreaterThan(0);
    expect(ratio).toBe(subject[0].value / baseline[0].value);
  }
  expect(readFileSync(join(dir, 'c.svg'), 'utf8').match(/<rect class="(faster|slower)"/g)).toHaveLength(rows.length);
  expect(readdirSync(dir)).toEqual(['c.svg']);
});
