import type { Command } from 'commander';
import { type ClusterFlags, clusterFileOf, offlineCommand } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { print, table } from '../../output/print.js';

export function registerVerify(program: Command): void {
  offlineCommand(program, 'verify')
    .description('check a receipt offline, with the cluster file alone, and print what it proves')
    .summary('check a receipt offline')
    .argument('<receipt>', 'a file that --receipt wrote')
    .addHelpText(
      'after',
      examples('strongkv put owner me --receipt owner.json', 'strongkv verify owner.json --cluster cluster.json'),
    )
    .action(verify);
}

async function verify(file: string, flags: ClusterFlags): Promise<void> {
  const { verifyReceipt } = await import('@strongkv/client');
  const proven = await verifyReceipt(await clusterFileOf(flags), file);
  const facts = table([
    ['client', proven.client],
    ['revision', `${proven.revision} (epoch ${proven.epoch}, height ${proven.height})`],
    ['asked', JSON.stringify(proven.asked)],
    ['answered', JSON.stringify(proven.answered)],
  ]);
  await print(flags, { valid: true, ...proven }, [`valid: signed by ${proven.signers.join(', ')}`, ...facts]);
}
