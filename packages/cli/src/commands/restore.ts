import { type Command, InvalidArgumentError } from 'commander';
import { DEFAULT_SETTINGS, dateOf, printable, StrongKvError, toHex } from '#wire';
import { examples } from '../arguments.js';
import { addPlanOptions, hostsOption, planOf } from '../plan.js';
import { stopSignal } from '../signals.js';
import { type InitFlags, printCluster } from './init.js';

interface RestoreFlags extends InitFlags {
  readonly hash?: string;
}

export function registerRestore(program: Command): void {
  const command = program
    .command('restore')
    .description(
      "make a new cluster's files from a backup: its data, revisions and grants, under a new id and new keys",
    )
    .summary('make a new cluster from a backup')
    .argument('<file>', 'a backup, or a snapshot from the data directory of a replica')
    .requiredOption('--dir <dir>', 'where to write the files; nothing is overwritten');
  addPlanOptions(command, 'how many replicas (default: as many as --hosts names)')
    .addOption(hostsOption())
    .option('--hash <hash>', 'refuse the file unless it has the hash that "strongkv backup" printed', hash)
    .option('--json', 'print JSON')
    .addHelpText('after', examples('strongkv restore monday.backup --dir c2 --replicas 4'))
    .action(restore);
}

function hash(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text.trim())) return text.trim().toLowerCase();
  throw new InvalidArgumentError('Give 64 hexadecimal digits.');
}

async function restore(file: string, flags: RestoreFlags): Promise<void> {
  const plan = planOf(flags);
  const { initCluster, openBackup } = await import('#replica');
  const backup = await openBackup(file);
  const backupHash = toHex(backup.hash);
  if (flags.hash !== undefined && flags.hash !== backupHash) {
    const problem = `${file} has the hash ${backupHash}, and so is another backup`;
    throw new StrongKvError('INVALID_ARGUMENT', printable(`${problem}: find the one that --hash names`));
  }
  const { revision, usedBytes } = backup.head;
  if (plan.quotaBytes === undefined && usedBytes > DEFAULT_SETTINGS.quotaBytes) {
    const problem = `${file} holds ${usedBytes} bytes, which is over the default quota`;
    throw new StrongKvError('INVALID_ARGUMENT', printable(`${problem}: give --quota`));
  }
  // To stop it half-way would leave files behind.
  stopSignal();
  const time = new Date(dateOf(backup.head)).toISOString();
  await printCluster(flags, await initCluster(flags.dir, { ...plan, backup }), {
    json: { revision, time, backupHash },
    lines: [`Restored revision ${revision}, of ${time}.`],
  });
}
