import { generateKeyFile } from '@strongkv/wire';
import type { Command } from 'commander';
import { examples } from '../../options/parsers.js';
import { print } from '../../output/print.js';

export function registerKeygen(program: Command): void {
  program
    .command('keygen')
    .description('make a key file, and print its public key')
    .argument('<file>', 'where to write it; only its owner may read it, and nothing is overwritten')
    .option('--json', 'print JSON')
    .addHelpText('after', examples('strongkv access grant "$(strongkv keygen app.key)" --role write --prefix app/'))
    .action(keygen);
}

async function keygen(file: string, flags: { readonly json?: boolean }): Promise<void> {
  const { writeNewJsonFile } = await import('@strongkv/storage');
  const key = generateKeyFile();
  await writeNewJsonFile(file, key, { mode: 0o600 });
  await print(flags, { publicKey: key.publicKey }, key.publicKey);
}
