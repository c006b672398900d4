// "prepare" and "join" as one step that a service manager can take before every start.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, fromHex, messageOf, replicaNumberOf, toHex } from '@strongkv/wire';
import type { Command } from 'commander';
import { type ClusterFlags, clusterFileOf, offlineCommand } from '../../options/connection.js';
import { printOrDrop, remark } from '../../output/print.js';
import { stopSignal } from '../../process/signals.js';

const POLL_MS = 500;

export function registerEnrol(member: Command): void {
  offlineCommand(member, 'enrol')
    .description(
      'prepare a data directory, wait until the cluster file lists its key, and join; once joined, do nothing',
    )
    .requiredOption('--data <dir>', "the replica's directory, which may be missing or empty")
    .action(enrol);
}

/** Its lines go to the replica's log, and must not keep the replica from starting. */
async function enrol(flags: ClusterFlags & { readonly data: string }): Promise<void> {
  const stopping = stopSignal();
  const { data } = flags;
  const file = clusterFileOf(flags);
  const { isDataDirectory } = await import('@strongkv/storage');
  if (isDataDirectory(data)) return printOrDrop(flags, { joined: false }, `${data} has joined a cluster already.`);

  const { joinCluster, prepareNewcomer } = await import('@strongkv/replica');
  const publicKey = await prepareNewcomer(data);
  remark(`The public key of ${data} is ${publicKey}`);
  const cluster = await clusterListing(publicKey, file, stopping);
  const { id, address } = await joinCluster(data, cluster);
  const clusterId = toHex(cluster.id);
  const line = `${data} is now ${id}, at ${address}, of the cluster ${clusterId}.`;
  await printOrDrop(flags, { joined: true, id, address, clusterId }, line);
}

/** A file that cannot be read may be half copied, so that is a reason to wait too. */
async function clusterListing(publicKey: string, file: string, stopping: AbortSignal): Promise<Cluster> {
  const { loadCluster } = await import('@strongkv/client');
  for (let told: string | undefined; !stopping.aborted; await sleep(POLL_MS)) {
    let obstacle = `${file} does not exist: make it with "strongkv member form", or copy it here`;
    try {
      const cluster = existsSync(file) ? await loadCluster(file) : undefined;
      if (cluster && replicaNumberOf(cluster, fromHex(publicKey)) !== undefined) return cluster;
      if (cluster) obstacle = `${file} does not list that key: run "strongkv member add" or "replace", and refresh it`;
    } catch (error) {
      obstacle = messageOf(error);
    }
    if (obstacle !== told) remark(`Waiting, as ${obstacle}`);
    told = obstacle;
  }
  throw new Error('stopped before the cluster file listed the key: run it again, which keeps that key');
}
