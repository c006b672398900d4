// Replicas on separate hosts, over TLS, while the network between them splits and heals.
import { join } from 'node:path';
import type { Status } from '@strongkv/client';
import { expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { expectError } from '../support/expectations.js';
import { Network } from '../support/namespaces.js';
import { PATIENTLY } from '../support/newcomers.js';
import { eventually, type Finished, outputOf, strongkv } from '../support/processes.js';

const BRIEFLY = ['--timeout', '2s'];

it('a quorum serves through a partition, no one else does, and all agree afterwards', {
  timeout: 300_000,
}, async (context) => {
  const network = await Network.create(context, 4);
  const { hosts } = network;
  const dir = await scratchDirectory();
  const addresses = hosts.map((host) => `${network.ipOf(host)}:7400`);
  await outputOf(strongkv(['init', '--dir', dir, '--tls', '--hosts', addresses.join(',')]));
  const replicas = hosts.map((host) =>
    network.launchStrongkv(host, ['replica', '--data', join(dir, `replica-${host}`), '--supervised'], { ipc: true }),
  );
  await Promise.all(replicas.map((replica) => replica.printed(/"tls":true.*"msg":"started"/)));

  const env = { STRONGKV_CLUSTER: join(dir, 'cluster.json'), STRONGKV_KEY: join(dir, 'admin.key') };
  const on = (host: number, ...args: string[]): Promise<Finished> =>
    network.launchStrongkv(host, args, { env }).finished;
  const agreement = (): Promise<Status> =>
    eventually(async () => {
      const status: Status = JSON.parse(await outputOf(on(0, 'status', '--json')));
      const digest = status.replicas[0]?.digest;
      expect(status.replicas).toMatchObject(hosts.map(() => ({ up: true, digest })));
      return status;
    });

  await outputOf(on(0, 'put', 'k', 'before', ...PATIENTLY));
  const { sender } = await agreement();
  const alone = hosts.findIndex((host) => sender === `replica-${host}`);
  const [second, third] = hosts.filter((host) => host !== alone) as [number, number];

  // The others must replace the sender. It still holds the old value, and must not be believed.
  await network.setApart(alone);
  await outputOf(on(second, 'put', 'k', 'during', ...PATIENTLY));
  expectError(await on(alone, 'get', 'k', ...BRIEFLY), 1, /replica-\d/);

  await network.setApart(alone, second);
  const halves = await Promise.all([second, third].map((host) => on(host, 'put', 'k', 'split', ...BRIEFLY)));
  for (const refused of halves) expectError(refused, 1, /replica-\d/);
  // No connection is reset, so only the silence can tell it.
  await replicas[alone]?.printed(/it stopped answering/);

  await network.setApart();
  expect((await outputOf(on(alone, 'get', 'k', ...PATIENTLY))).trim()).toBe('during');
  await outputOf(on(alone, 'put', 'k', 'after', ...PATIENTLY));
  expect((await agreement()).replicas).toMatchObject(hosts.map(() => ({ revision: 4 })));
});
