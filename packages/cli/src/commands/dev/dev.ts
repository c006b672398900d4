import { resolve } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import type { RunningConsole } from '@strongkv/console';
import type { Endpoint, RunningGateway } from '@strongkv/gateway';
import type { ClusterDirectory } from '@strongkv/replica';
import { type Address, isLoopback, messageOf } from '@strongkv/wire';
import { type Command, Option } from 'commander';
import { addPlanOptions, type PlanFlags } from '../../options/cluster-plan.js';
import { DEV_DIR, openClient, withClient } from '../../options/connection.js';
import { examples } from '../../options/parsers.js';
import { commandLine, plural, printOrDrop, remark, shellWord, table } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';
import { aborted, stopSignal } from '../../process/signals.js';
import { refreshClusterFile } from '../member/update-cluster-file.js';
import { consoleAddress } from '../servers/console.js';
import { DEFAULT_LISTEN, endpoint } from '../servers/gateway.js';
import type { DevCluster } from './directory.js';
import { DevSupervisor } from './supervisor.js';

const DEFAULT_REPLICAS = 4;
const TRIAL_KEY = 'strongkv/dev';
/** A restart changes the sender, and a machine that has just compiled everything is slow. */
const TRIAL_TIMEOUT_MS = 60_000;

interface DevFlags extends PlanFlags {
  readonly dir: string;
  readonly console?: Address | false;
  readonly etcd?: Endpoint;
  readonly json?: boolean;
}

/** What is served beside the replicas. */
interface DevUrls {
  readonly consoleUrl: string | undefined;
  readonly etcdUrl: string | undefined;
}

export function registerDev(program: Command): void {
  const command = program
    .command('dev')
    .description('run a cluster on this machine until Ctrl-C; it is made if there is none, and keeps its data')
    .summary('run a cluster on this machine')
    .option('--dir <dir>', "the cluster's directory; other commands find the default by themselves", DEV_DIR);
  addPlanOptions(command, `how many replicas (default: ${DEFAULT_REPLICAS})`)
    .option('--console <host:port>', 'where the console listens (default: a free port of 127.0.0.1)', consoleAddress)
    .option('--no-console', 'serve no console')
    .addOption(
      new Option('--etcd [address]', "also serve etcd's API, as the admin").preset(DEFAULT_LISTEN).argParser(endpoint),
    )
    .option('--json', 'print one line of JSON when the cluster is ready')
    .addHelpText(
      'after',
      examples('strongkv dev', 'strongkv dev --etcd', 'strongkv dev --replicas 7 --dir /tmp/seven --base-port 7500'),
    )
    .action(dev);
}

async function dev(flags: DevFlags): Promise<void> {
  const signal = stopSignal();
  const { prepareDevCluster } = await import('./directory.js');
  const directory = await prepareDevCluster(flags.dir, flags, DEFAULT_REPLICAS);
  const { isNew, local, elsewhere, cluster } = directory;
  if (local.length === 0) throw new Error(`no member has a data directory in ${flags.dir}: choose another --dir`);
  for (const { id } of elsewhere)
    remark(`${id} has no data directory in ${flags.dir}: start it where it is, or replace it.`);
  if (!flags.json) {
    const which = `${isNew ? 'a new' : 'the'} cluster of ${plural(cluster.members.length, 'replica')}`;
    await printOrDrop(flags, undefined, `Starting ${which} in ${flags.dir}`);
  }
  const supervisor = new DevSupervisor(flags.dir, local);
  let webConsole: RunningConsole | undefined;
  let gateway: RunningGateway | undefined;
  try {
    webConsole = await openConsole(directory, supervisor, flags);
    gateway = flags.etcd && (await openGateway(directory, flags.etcd));
    const urls = { consoleUrl: webConsole?.url, etcdUrl: gateway?.url };
    await Promise.race([serve(directory, supervisor, urls, flags, signal), aborted(signal)]);
  } finally {
    await gateway?.stop();
    await webConsole?.stop();
    await supervisor.stop();
  }
}

async function openConsole(
  { clusterFile, adminKeyFile }: DevCluster,
  supervisor: DevSupervisor,
  { console: listen }: DevFlags,
): Promise<RunningConsole | undefined> {
  if (listen === false) return undefined;
  const { startConsole } = await import('@strongkv/console');
  return startConsole({ clusterFile, keyFile: adminKeyFile, listen, supervisor }).catch((error: unknown) => {
    // The cluster is of use without it, as when the admin key has been moved away.
    if (listen) throw error;
    remark(`There is no console: ${messageOf(error)}`);
    return undefined;
  });
}

async function openGateway({ clusterFile, adminKeyFile }: DevCluster, listen: Endpoint): Promise<RunningGateway> {
  if ('host' in listen && !isLoopback(listen.host)) {
    throw new UsageError('--etcd takes a loopback address: for any other, run "strongkv gateway"');
  }
  const { startGateway } = await import('@strongkv/gateway');
  const kv = await openClient({ cluster: clusterFile, key: adminKeyFile }, { waitForQuorum: false, isService: true });
  return startGateway(kv, { listen, logLevel: 'silent' }).catch(async (error: unknown) => {
    await kv.close();
    throw error;
  });
}

async function serve(
  directory: DevCluster,
  supervisor: DevSupervisor,
  urls: DevUrls,
  flags: DevFlags,
  signal: AbortSignal,
): Promise<void> {
  await supervisor.started();
  // A full store or a revoked key fails the trial, and can only be put right while the cluster runs.
  const trial = await tryPutAndGet(directory, signal).then(
    (text) => ({ worked: true, text }),
    (error: unknown) => ({ worked: false, text: `A trial put and get failed: ${messageOf(error)}` }),
  );
  if (signal.aborted) return;
  const { local, clusterFile, adminKeyFile } = directory;
  const running = supervisor.replicas.map(({ id, pid, logFile }, index) => {
    return { id, address: local[index]?.address ?? '', pid, logFile };
  });
  const rows = running.map(({ id, address, pid, logFile }) => ['', id, address, `pid ${pid}`, logFile]);
  const json = { clusterFile, adminKeyFile, replicas: running, trial, ...urls };
  await printOrDrop(flags, json, [...table(rows), trial.text, '', ...nextSteps(directory, flags.dir, urls)]);

  await supervisor.allCrashed;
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

function nextSteps(
  { cluster, clusterFile, adminKeyFile }: ClusterDirectory,
  dir: string,
  { consoleUrl, etcdUrl }: DevUrls,
): string[] {
  const { STRONGKV_CLUSTER, STRONGKV_KEY } = process.env;
  const isDefault = resolve(dir) === resolve(DEV_DIR) && !STRONGKV_CLUSTER && !STRONGKV_KEY;
  const [file, key] = [clusterFile, adminKeyFile].map((path) => shellWord(resolve(path)));
  return [
    `Ready, and ${cluster.faults} of them may crash or lie. In another terminal${isDefault ? ', in this directory' : ''}:`,
    ...(isDefault ? [] : [`  export STRONGKV_CLUSTER=${file} STRONGKV_KEY=${key}`]),
    `  ${commandLine('put', 'greeting', 'hello')}`,
    `  ${commandLine('get', 'greeting')}`,
    `  ${commandLine('status')}`,
    ...(etcdUrl ? [`  etcdctl --endpoints ${shellWord(etcdUrl)} get greeting`] : []),
    '',
    ...(consoleUrl ? ['To watch it agree, and make a replica lie, open the console:', `  ${consoleUrl}`, ''] : []),
    'Ctrl-C stops the cluster, and keeps its data.',
  ];
}
