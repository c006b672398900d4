import type { ClusterDirectory } from '@strongkv/replica';
import { toHex } from '@strongkv/wire';
import type { Command } from 'commander';
import { addPlanOptions, hostsOption, type PlanFlags, plaintextNote, planOf } from '../../options/cluster-plan.js';
import { examples } from '../../options/parsers.js';
import { commandLine, plural, print } from '../../output/print.js';
import { stopSignal } from '../../process/signals.js';

export interface InitFlags extends PlanFlags {
  readonly dir: string;
  readonly json?: boolean;
}

export function registerInit(program: Command): void {
  const command = program
    .command('init')
    .description("make a cluster's files: cluster.json, admin.key and a data directory for each replica")
    .summary("make a cluster's files")
    .requiredOption('--dir <dir>', 'where to write them; nothing is overwritten');
  addPlanOptions(command, 'how many replicas (default: as many as --hosts names)')
    .addOption(hostsOption())
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples('strongkv init --dir c --replicas 4', 'strongkv init --dir c --tls --hosts kv0:7400,kv1:7400,kv2:7400'),
    )
    .action(init);
}

async function init(flags: InitFlags): Promise<void> {
  const plan = planOf(flags);
  const { initCluster } = await import('@strongkv/replica');
  // Ignores Ctrl-C from here on: it takes a moment, and stopping half-way would leave files behind.
  stopSignal();
  await printCluster(flags, await initCluster(flags.dir, plan));
}

/** The fields and lines in `more` are printed first. */
export async function printCluster(
  flags: InitFlags,
  { cluster, clusterFile, adminKeyFile, dataDirs }: ClusterDirectory,
  more: { readonly json: object; readonly lines: readonly string[] } = { json: {}, lines: [] },
): Promise<void> {
  const { faults, members } = cluster;
  const replicas = members.map(({ id, address }, index) => ({ id, address, dataDir: dataDirs[index] }));
  await print(flags, { ...more.json, id: toHex(cluster.id), faults, clusterFile, adminKeyFile, replicas }, [
    ...more.lines,
    `Made a cluster of ${plural(members.length, 'replica')}, of which ${faults} may crash or lie.`,
    ...plaintextNote(cluster),
    '',
    flags.hosts ? 'Move each data directory to its host, and start it there:' : 'Start each replica:',
    ...dataDirs.map((dataDir) => `  ${commandLine('replica', '--data', dataDir)}`),
    '',
    `Then, with ${clusterFile} (public) and ${adminKeyFile} (secret):`,
    `  ${commandLine('status', '--cluster', clusterFile, '--key', adminKeyFile)}`,
  ]);
}
