// Each release's SDK and this checkout's contend for one lock, on a cluster of either.
import { describe, expect, it } from 'vitest';
import { defer } from '../support/cleanup.js';
import { LockTurns } from '../support/lock-turns.js';
import { eventually } from '../support/processes.js';
import { buildRelease, CHECKOUT, RELEASES } from './builds.js';
import { MixedCluster } from './mixed-cluster.js';

const LONG = { ttlMs: 600_000 };
const CONTENDERS = 60;

describe.each(RELEASES)('with the SDK of the release %s', (commit) => {
  it.each(['the release', 'this checkout'])('a lock is fair and exclusive on a cluster of %s', async (name) => {
    const builds = [await buildRelease(commit), CHECKOUT];
    const cluster = await MixedCluster.start(builds.find((build) => build.name === name) ?? CHECKOUT, 3);
    const options = { cluster: cluster.clusterFile, key: cluster.adminKeyFile, timeoutMs: 60_000 };
    const clients = await Promise.all(builds.map(async (build) => (await build.sdk()).connect(options)));
    defer(() => Promise.all(clients.map((client) => client.close())));
    const [kv] = clients;

    const turns = new LockTurns(() => kv.put('work', ''));
    const gate = await kv.lock('shared', LONG);
    for (let count = 1; count <= CONTENDERS; count++) {
      // In runs of one and of two, so that each kind follows each kind.
      turns.add(clients[Math.floor(count / 1.5) % 2].lock('shared', LONG));
      await eventually(async () => expect(await kv.count({ prefix: 'shared/' })).toBe(1 + count));
    }
    await gate.release();
    await turns.expectAllInOrder();
    cluster.expectNoLoggedError();
  });
});
