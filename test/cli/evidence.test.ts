// From two conflicting votes to a file that convinces a third party.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadKey } from '@strongkv/client';
import { PeerMessage, randomBytes, statementBytes, type Vote } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { eventually } from '../support/processes.js';
import { StandIn } from '../support/raw-link.js';

it('evidence is shown by status, exported without a quorum, and verified offline', async () => {
  const cluster = await TestCluster.create({ replicas: 3 });
  await cluster.start(0);
  const liar = await loadKey(join(cluster.dataDir(2), 'replica.key'));
  const commitVote = (): Vote => {
    const statement = { kind: 'COMMIT', instance: { epoch: 0, height: 1, view: 0 }, hash: randomBytes(32) } as const;
    return { statement, signature: { signer: 2, value: liar.sign(statementBytes(cluster.cluster.id, statement)) } };
  };
  const link = await new StandIn(cluster.cluster, liar, cluster.member(2)).provedTo(cluster.member(0), 'PEER');
  link.send(PeerMessage.encode({ type: 'evidence', first: commitVote(), second: commitVote() }));
  const kv = await cluster.connect({ waitForQuorum: false });
  await eventually(async () => expect((await kv.status()).replicas[0]).toMatchObject({ accused: ['replica-2'] }));

  const metrics = await (await fetch(`http://${cluster.member(0).address}/metrics`)).text();
  expect(metrics.match(/^strongkv_evidence.* 1$/gm)).toEqual(['strongkv_evidence{accused="replica-2"} 1']);

  const charge = 'replica-2 signed two different blocks (COMMIT) at epoch 0, height 1, view 0';
  const [status, exported] = await Promise.all([
    cluster.output(['status']),
    cluster.run(['evidence', 'export', 'lies.json']),
  ]);
  expect(status).toContain(`EVIDENCE: ${charge}`);
  expect(exported).toMatchObject({ status: 0, stdout: `${charge}\n`, stderr: expect.stringContaining('replica-1') });

  await cluster.kill(0);
  const env = { STRONGKV_KEY: '' };
  expect(await cluster.output(['evidence', 'verify', 'lies.json'], { env })).toBe(`proven: ${charge}\n`);
  const input = readFileSync(join(cluster.dir, 'lies.json'), 'utf8').replace('replica-2', 'replica-1');
  expectError(await cluster.run(['evidence', 'verify'], { input, env }), 1, /evidence\[0\] proves nothing/);
});
