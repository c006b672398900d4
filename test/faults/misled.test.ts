// A replica that the keys of a finished epoch misled, on real processes and a real disk.
import { copyFile, cp } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { PATIENTLY, startReplicaIn } from '../support/newcomers.js';
import { launchStrongkv } from '../support/processes.js';

it('a replica that was led past the end of an epoch rejoins by the remedy that it names', async () => {
  const cluster = await TestCluster.create({ replicas: 3 });
  // Whoever has replica 0's key is a quorum of epoch 0 with replica 2. A twin of its directory stands in for that liar.
  const twin = join(cluster.dir, 'twin');
  await cp(cluster.dataDir(0), twin, { recursive: true });
  const liar = await startReplicaIn(twin);
  await cluster.start(2);
  const misled = await cluster.connect();
  for (let count = 0; count < 5; count++) await misled.put('false', String(count));
  await misled.close();
  await Promise.all([liar.signal('SIGKILL'), cluster.kill(2)]);

  await cluster.start(0, 1);
  await cluster.output(['member', 'set', '--quota', '1GiB', '--force', ...PATIENTLY]);
  const kv = await cluster.connect();
  await kv.put('true', 'yes');

  const stopped = await launchStrongkv(['replica', '--data', cluster.dataDir(2)]).finished;
  expect(stopped.stderr).toContain('copy a cluster file of epoch 1 or later');
  await copyFile(cluster.clusterFile, join(cluster.dataDir(2), 'cluster.json'));
  await cluster.start(2);
  await cluster.converged(kv);

  // Every answer now needs its word, and every block its vote.
  await cluster.kill(0);
  await kv.put('true', 'still');
  expect(await kv.get('false')).toBeUndefined();
  expect((await kv.get('true'))?.text()).toBe('still');
});
