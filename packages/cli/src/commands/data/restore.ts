import { DEFAULT_SETTINGS, dateOf, printable, StrongKvError, toHex } from '@strongkv/wire';
import { type Command, InvalidArgumentError } from 'commander';
import { addPlanOptions, hostsOption, planOf } from '../../options/cluster-plan.js';
import { examples, wholeNumber } from '../../options/parsers.js';
import { remark } from '../../output/print.js';
import { stopSignal } from '../../process/signals.js';
import { type InitFlags, printCluster } from '../cluster/init.js';

interface RestoreFlags extends InitFlags {
  readonly hash?: string;
  readonly bumpRevision?: number;
}

const REUSE_WARNING =
  'Warning: revisions after the backup will be used again, so a watcher that resumes can miss events, and a fencing token can ' +
  'repeat. Restart every client, or restore with --bump-revision.';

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
    .option(
      '--bump-revision <n>',
      'start n revisions higher, with all history compacted; make n more than the writes since the backup',
      wholeNumber(1),
    )
    .option('--json', 'print JSON')
    .addHelpText('after', examples('strongkv restore monday.backup --dir c2 --replicas 4 --bump-revision 1000000000'))
    .action(restore);
}

function hash(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text.trim())) return text.trim().toLowerCase();
  throw new InvalidArgumentError('Give 64 hexadecimal digits.');
}

async function restore(file: string, flags: RestoreFlags): Promise<void> {
  const plan = planOf(flags);
  const { initCluster, openBackup } = await import('@strongkv/replica');
  const backup = await openBackup(file, flags.bumpRevision);
  const backupHash = toHex(backup.hash);
  if (flags.hash !== undefined && flags.hash !== backupHash) {
    const problem = `${file} has the hash ${backupHash}, and so is another backup`;
    throw new StrongKvError('INVALID_ARGUMENT', printable(`${problem}: find the one that --hash names`));
  }
  const { head, firstRevision } = backup;
  const { revision } = head;
  const usedBytes = head.usedBytes - (flags.bumpRevision ? head.historyBytes : 0);
  if (plan.quotaBytes === undefined && usedBytes > DEFAULT_SETTINGS.quotaBytes) {
    const problem = `${file} holds ${usedBytes} bytes, which is over the default quota`;
    throw new StrongKvError('INVALID_ARGUMENT', printable(`${problem}: give --quota`));
  }
  // Ignores Ctrl-C from here on: stopping half-way would leave files behind.
  stopSignal();
  const time = new Date(dateOf(head)).toISOString();
  await printCluster(flags, await initCluster(flags.dir, { ...plan, backup }), {
    json: { revision, firstRevision, time, backupHash },
    lines: [
      `Restored revision ${revision}, of ${time}.`,
      ...(flags.bumpRevision ? [`The cluster starts at revision ${firstRevision}, with all before it compacted.`] : []),
    ],
  });
  if (!flags.bumpRevision) remark(REUSE_WARNING);
}
