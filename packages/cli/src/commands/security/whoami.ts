import { toHex } from '@strongkv/wire';
import type { Command } from 'commander';
import { type ClientFlags, clientCommand, clusterFileOf, keyFileOf } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { print, table } from '../../output/print.js';

export function registerWhoami(program: Command): void {
  clientCommand(program, 'whoami')
    .description('print the public key and the cluster that other commands would use; it needs no replica')
    .summary('print which key and cluster are in use')
    .addHelpText('after', examples('strongkv whoami', 'strongkv whoami --key app.key --json'))
    .action(whoami);
}

async function whoami(flags: ClientFlags): Promise<void> {
  const { loadCluster, loadKey } = await import('@strongkv/client');
  const cluster = await loadCluster(await clusterFileOf(flags));
  const publicKey = toHex((await loadKey(await keyFileOf(flags))).publicKey);
  const [clusterId, addresses] = [toHex(cluster.id), cluster.members.map(({ address }) => address)];
  const rows = [
    ['public key', publicKey],
    ['cluster', clusterId],
    ['members', addresses.join(', ')],
  ];
  await print(flags, { publicKey, clusterId, addresses }, table(rows));
}
