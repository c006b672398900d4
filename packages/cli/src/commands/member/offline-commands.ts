// The member commands that need no running cluster. None of them takes a secret key, or prints one.

import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Cluster,
  createCluster,
  DEFAULT_SETTINGS,
  fromHex,
  mayBeSecret,
  messageOf,
  randomBytes,
  replicaNumberOf,
  toHex,
} from '@strongkv/wire';
import type { Command } from 'commander';
import { addPlanOptions, hostsOption, type PlanFlags, plaintextNote, planOf } from '../../options/cluster-plan.js';
import { type ClusterFlags, clusterFileOf, offlineCommand } from '../../options/connection.js';
import { publicKey } from '../../options/parsers.js';
import { commandLine, print, printOrDrop, remark } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';
import { stopSignal } from '../../process/signals.js';
import { describeSize, mostFaults } from './tolerance.js';
import { clusterFileText } from './update-cluster-file.js';

const POLL_MS = 500;

interface DataFlags extends ClusterFlags {
  readonly data: string;
}

interface FormFlags extends PlanFlags {
  readonly publicKeys: readonly string[];
  readonly admins: readonly string[];
  readonly json?: boolean;
}

const publicKeys = (text: string): string[] => text.split(',').map(publicKey);

export function registerOfflineCommands(member: Command): void {
  member
    .command('prepare')
    .description("make a new replica's key inside its own data directory, and print the public key")
    .requiredOption('--data <dir>', 'a missing or empty directory')
    .option('--json', 'print JSON')
    .action(prepare);
  offlineCommand(member, 'join')
    .description('complete a prepared data directory, once, with a cluster file that lists its key')
    .requiredOption('--data <dir>', 'the directory that "strongkv member prepare" made')
    .action(join);
  const command = member
    .command('form')
    .description("write a new cluster's file from public keys alone")
    .argument('<file>', 'where to write it; nothing is overwritten')
    .requiredOption(
      '--public-keys <keys>',
      "the replicas' keys in the order of --hosts, separated by commas",
      publicKeys,
    )
    .requiredOption('--admins <keys>', 'public keys from "strongkv keygen", separated by commas', publicKeys);
  addPlanOptions(command, 'how many replicas (default: as many as --public-keys names)')
    .addOption(hostsOption())
    .option('--json', 'print JSON')
    .action(form);
  offlineCommand(member, 'enrol')
    .description(
      'prepare a data directory, wait until the cluster file lists its key, and join; once joined, do nothing',
    )
    .requiredOption('--data <dir>', "the replica's directory, which may be missing or empty")
    .action(enrol);
}

async function prepare(flags: DataFlags): Promise<void> {
  const { prepareNewcomer } = await import('@strongkv/replica');
  const key = await prepareNewcomer(flags.data);
  await print(flags, { publicKey: key }, key);
}

async function join(flags: DataFlags): Promise<void> {
  const [{ loadCluster }, { joinCluster }] = await Promise.all([
    import('@strongkv/client'),
    import('@strongkv/replica'),
  ]);
  const cluster = await loadCluster(await clusterFileOf(flags));
  // Ignores Ctrl-C from here on: stopping half-way would lose the key.
  stopSignal();
  const { id, address } = await joinCluster(flags.data, cluster);
  const clusterId = toHex(cluster.id);
  await print(flags, { id, address, clusterId }, [
    `${flags.data} is now ${id}, at ${address}, of the cluster ${clusterId}. Start it:`,
    `  ${commandLine('replica', '--data', flags.data)}`,
  ]);
}

async function form(file: string, flags: FormFlags): Promise<void> {
  const keys = flags.publicKeys;
  if ((flags.replicas ?? flags.hosts?.length ?? keys.length) !== keys.length) {
    throw new UsageError(`--public-keys names ${keys.length}: give one key for each replica`);
  }
  const { addresses, faults = mostFaults(keys.length), ...plan } = planOf({ ...flags, replicas: keys.length });
  const members = keys.map((key, index) => {
    return { id: `replica-${index}`, publicKey: fromHex(key), address: addresses[index] ?? '' };
  });
  const chosen = Object.fromEntries(Object.entries(plan).filter(([, value]) => value !== undefined));
  const settings = { ...DEFAULT_SETTINGS, ...chosen, faults, members };
  const cluster = createCluster({ nonce: randomBytes(16), admins: flags.admins.map(fromHex), settings }, Date.now());
  await (await import('@strongkv/storage')).writeNewFile(file, clusterFileText(cluster));
  await print(flags, { id: toHex(cluster.id), faults, clusterFile: file }, [
    `The cluster ${toHex(cluster.id)} has ${describeSize({ members: keys.length, faults })}.`,
    ...plaintextNote(cluster),
    `Copy ${file} to each replica's machine, and run there:`,
    `  ${commandLine('member', 'join', '--data', 'DIR', '--cluster', 'FILE')}`,
  ]);
}

/** Its lines go to the replica's log, and must not keep the replica from starting. */
async function enrol(flags: DataFlags): Promise<void> {
  const stopping = stopSignal();
  const { data } = flags;
  const file = await clusterFileOf(flags);
  const { isDataDirectory } = await import('@strongkv/storage');
  if (isDataDirectory(data)) return printOrDrop(flags, { joined: false }, `${data} has joined a cluster already.`);

  const { joinCluster, prepareNewcomer } = await import('@strongkv/replica');
  const publicKey = await prepareNewcomer(data);
  remark(`The public key of ${data} is ${publicKey}`);
  const cluster = await waitUntilListed(publicKey, file, stopping);
  const { id, address } = await joinCluster(data, cluster);
  const clusterId = toHex(cluster.id);
  const line = `${data} is now ${id}, at ${address}, of the cluster ${clusterId}.`;
  await printOrDrop(flags, { joined: true, id, address, clusterId }, line);
}

/** A file that cannot be read may be half copied, so that is a reason to wait too. */
async function waitUntilListed(publicKey: string, file: string, stopping: AbortSignal): Promise<Cluster> {
  const { loadCluster } = await import('@strongkv/client');
  // It may also be the file's content, or by mistake a key's.
  const isPath = !mayBeSecret(file) && !file.startsWith('file://');
  const name = isPath ? file : 'the cluster file';
  for (let told: string | undefined; !stopping.aborted; await sleep(POLL_MS)) {
    let obstacle = `${name} does not exist: make it with "strongkv member form", or copy it here`;
    try {
      const cluster = !isPath || existsSync(file) ? await loadCluster(file) : undefined;
      if (cluster && replicaNumberOf(cluster, fromHex(publicKey)) !== undefined) return cluster;
      if (cluster) obstacle = `${name} does not list that key: run "strongkv member add" or "replace", and refresh it`;
    } catch (error) {
      obstacle = messageOf(error);
    }
    if (obstacle !== told) remark(`Waiting, as ${obstacle}`);
    told = obstacle;
  }
  throw new Error('stopped before the cluster file listed the key: run it again, which keeps that key');
}
