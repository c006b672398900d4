import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import type { StoreClient } from '#client';
import type { ClusterDirectory } from '#replica';
import { messageOf } from '#wire';
import { examples } from '../arguments.js';
import { DEV_DIR, withClient } from '../connection.js';
import type { DevCluster } from '../dev-cluster.js';
import { commandLine, shellWord } from '../invocation.js';
import { refreshClusterFile } from '../members/cluster-file.js';
import { plural, print, printLines, remark, table } from '../output.js';
import { addPlanOptions, type PlanFlags } from '../plan.js';
import { ReplicaProcess } from '../replica-process.js';
import { aborted, stopSignal } from '../signals.js';

const DEFAULT_REPLICAS = 4;
const TRIAL_KEY = 'strongkv/dev';
/** A restart changes the sender, and a machine that has just compiled everything is slow. */
const TRIAL_TIMEOUT_MS = 60_000;

interface DevFlags extends PlanFlags {
  readonly dir: string;
  readonly json?: boolean;
}

export function registerDev(program: Command): void {
  const command = program
    .command('dev')
    .description('run a cluster on this machine until Ctrl-C; it is made if there is none, and keeps its data')
    .summary('run a cluster on this machine')
    .option('--dir <dir>', "the cluster's directory; other commands find the default by themselves", DEV_DIR);
  addPlanOptions(command, `how many replicas (default: ${DEFAULT_REPLICAS})`)
    .option('--json', 'print one line of JSON when the cluster is ready')
    .addHelpText('after', examples('strongkv dev', 'strongkv dev --replicas 7 --dir /tmp/seven --base-port 7500'))
    .action(dev);
}

async function dev(flags: DevFlags): Promise<void> {
  const signal = stopSignal();
  const { prepareDevCluster } = await import('../dev-cluster.js');
  const directory = await prepareDevCluster(flags.dir, flags, DEFAULT_REPLICAS);
  const { isNew, local, elsewhere, cluster } = directory;
  if (local.length === 0) throw new Error(`no member has a data directory in ${flags.dir}: choose another --dir`);
  for (const { id } of elsewhere)
    remark(`${id} has no data directory in ${flags.dir}: start it where it is, or replace it.`);
  if (!flags.json) {
    const which = `${isNew ? 'a new' : 'the'} cluster of ${plural(cluster.members.length, 'replica')}`;
    await printLines([`Starting ${which} in ${flags.dir}`]);
  }
  const replicas = local.map(({ id, dataDir }) => new ReplicaProcess(id, dataDir, join(flags.dir, `${id}.log`)));
  try {
    await Promise.race([serve(directory, replicas, flags, signal), aborted(signal)]);
  } finally {
    await Promise.all(replicas.map((replica) => replica.stop()));
  }
}

async function serve(
  directory: DevCluster,
  replicas: readonly ReplicaProcess[],
  flags: DevFlags,
  signal: AbortSignal,
): Promise<void> {
  await Promise.all(replicas.map((replica) => replica.started()));
  // A full store or a revoked key fails the trial, and can only be put right while the cluster runs.
  const trial = await tryPutAndGet(directory, signal).then(
    (text) => ({ worked: true, text }),
    (error: unknown) => ({ worked: false, text: `A trial put and get failed: ${messageOf(error)}` }),
  );
  if (signal.aborted) return;
  const { local, clusterFile, adminKeyFile } = directory;
  const running = replicas.map(({ id, pid, logFile }, index) => {
    return { id, address: local[index]?.address ?? '', pid, logFile };
  });
  const rows = running.map(({ id, address, pid, logFile }) => ['', id, address, `pid ${pid}`, logFile]);
  const json = { clusterFile, adminKeyFile, replicas: running, trial };
  await print(flags, json, [...table(rows), trial.text, '', ...advice(directory, flags.dir)]);

  await Promise.all(replicas.map((replica) => reportEnd(replica, signal)));
  throw new Error(`every replica has stopped: see the logs in ${flags.dir}`);
}

function tryPutAndGet({ clusterFile, adminKeyFile }: ClusterDirectory, signal: AbortSignal): Promise<string> {
  const flags = { cluster: clusterFile, key: adminKeyFile, timeout: TRIAL_TIMEOUT_MS };
  const trial = async (kv: StoreClient): Promise<string> => {
    const { revision } = await kv.put(TRIAL_KEY, 'hello', { signal });
    const entry = await kv.get(TRIAL_KEY, { signal });
    await kv.delete(TRIAL_KEY, { signal });
    await refreshClusterFile(clusterFile, kv.cluster).catch((error: unknown) => remark(messageOf(error)));
    return `Through the SDK: put ${TRIAL_KEY} at revision ${revision}, get gave "${entry?.text()}", and deleted it.`;
  };
  return withClient(flags, trial, { waitForQuorum: false });
}

function advice({ cluster, clusterFile, adminKeyFile }: ClusterDirectory, dir: string): string[] {
  const { STRONGKV_CLUSTER, STRONGKV_KEY } = process.env;
  const isFoundAlone = resolve(dir) === resolve(DEV_DIR) && !STRONGKV_CLUSTER && !STRONGKV_KEY;
  const [file, key] = [clusterFile, adminKeyFile].map((path) => shellWord(resolve(path)));
  return [
    `Ready, and ${cluster.faults} of them may crash or lie. In another terminal${isFoundAlone ? ', in this directory' : ''}:`,
    ...(isFoundAlone ? [] : [`  export STRONGKV_CLUSTER=${file} STRONGKV_KEY=${key}`]),
    `  ${commandLine('put', 'greeting', 'hello')}`,
    `  ${commandLine('get', 'greeting')}`,
    `  ${commandLine('status')}`,
    '',
    'Ctrl-C stops the cluster, and keeps its data.',
  ];
}

/** The others go on, so that users can kill a replica and see what happens. */
async function reportEnd(replica: ReplicaProcess, signal: AbortSignal): Promise<void> {
  const reason = await replica.ended;
  const restart = commandLine('replica', '--data', replica.dataDir);
  if (!signal.aborted) remark(`${replica.id} has stopped (${reason}). To start it again: ${restart}`);
}
