// A cluster that this checkout has made, at its own feature version, as each release's SDK and command meet it.
import { join } from 'node:path';
import { FEATURE_VERSION } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { defer } from '../support/cleanup.js';
import { Application } from './application.js';
import { buildRelease, CHECKOUT, RELEASES } from './builds.js';
import { MixedCluster } from './mixed-cluster.js';

describe.each(RELEASES)('the release %s', (commit) => {
  it('uses a new cluster through a failover, changes its settings, and backs it up', async () => {
    const release = await buildRelease(commit);
    const cluster = await MixedCluster.start(CHECKOUT, 3);
    const { connect } = await release.sdk();
    const kv = await connect({ cluster: cluster.clusterFile, key: cluster.adminKeyFile, timeoutMs: 60_000 });
    defer(() => kv.close());
    const application = await Application.start(kv);

    await cluster.replica('replica-0').stop();
    await application.progress();
    await cluster.replica('replica-0').start();
    await cluster.ask(release, 'member', 'set', '--delta-ms', '400');
    await application.progress();
    expect(await cluster.ask(CHECKOUT, 'member', 'list')).toMatchObject({
      deltaMs: 400,
      featureVersion: FEATURE_VERSION,
    });

    await cluster.ask(release, 'backup', 'old.backup');
    await cluster.run(CHECKOUT, 'restore', 'old.backup', '--replicas', '1', '--dir', join(cluster.dir, 'restored'));
    await application.stopAndVerify();
    cluster.expectNoLoggedError();
  });
});
