// The directory of a `dev` cluster: made if there is none, and otherwise checked against the flags.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { loadCluster } from '@strongkv/client';
import { type ClusterDirectory, clusterDirectoryOf, initCluster } from '@strongkv/replica';
import { writeNewFile } from '@strongkv/storage';
import { type Cluster, clusterInEpoch, messageOf, parseAddress } from '@strongkv/wire';
import { type PlanFlags, planOf } from '../../options/cluster-plan.js';
import { codeOf, UsageError } from '../../process/failure.js';
import { type DevReplicas, findReplicas } from './local-replicas.js';

export type DevCluster = ClusterDirectory & DevReplicas & { readonly isNew: boolean };

export async function prepareDevCluster(dir: string, flags: PlanFlags, defaultReplicas: number): Promise<DevCluster> {
  const clusterFile = join(dir, 'cluster.json');
  if (existsSync(clusterFile)) {
    const cluster = await loadCluster(clusterFile);
    refuseContradictions(dir, clusterInEpoch(cluster, 0), flags);
    const replicas = await findReplicas(dir, cluster);
    const addresses = replicas.local.map(({ address }) => address);
    await requireFree(addresses, `stop what uses it (is the cluster in ${dir} already running?)`);
    return { ...clusterDirectoryOf(dir, cluster), ...replicas, isNew: false };
  }
  const plan = planOf({ replicas: defaultReplicas, ...flags });
  // The ports become part of the cluster, so one that is taken must be found before anything is made.
  await requireFree(plan.addresses, 'stop what uses it, or choose other ports with --base-port');
  const isNewDirectory = !existsSync(dir);
  const made = await initCluster(dir, plan);
  // It holds secret keys, and usually lies in a project's checkout.
  if (isNewDirectory) await writeNewFile(join(dir, '.gitignore'), '*\n');
  return { ...made, ...(await findReplicas(dir, made.cluster)), isNew: true };
}

function refuseContradictions(dir: string, cluster: Cluster, flags: PlanFlags): void {
  const settings: [flag: string, given: number | undefined, actual: number | undefined][] = [
    ['--replicas', flags.replicas, cluster.members.length],
    ['--faults', flags.faults, cluster.faults],
    ['--base-port', flags.basePort, parseAddress(cluster.members[0]?.address ?? '')?.port],
    ['--delta-ms', flags.deltaMs, cluster.deltaMs],
    ['--quota', flags.quota, cluster.quotaBytes],
    ['--checkpoint-after', flags.checkpointAfter, cluster.checkpointBytes],
  ];
  const clashes = settings
    .filter(([, given, actual]) => given !== undefined && given !== actual)
    .map(([flag, given, actual]) => `${flag} ${actual}, not ${given}`);
  if (!flags.earlyStop && cluster.earlyStop) clashes.push('the early stop, not --no-early-stop');
  if (flags.tls && !cluster.tls) clashes.push('plain links, not --tls');
  if (clashes.length === 0) return;
  const remedy = `leave that out, choose another --dir, or delete ${dir} and its data`;
  throw new UsageError(`the cluster in ${dir} was made with ${clashes.join(' and ')}: ${remedy}`);
}

async function requireFree(addresses: readonly string[], remedy: string): Promise<void> {
  for (const address of addresses) {
    const server = createServer((socket) => socket.destroy());
    try {
      await once(server.listen(parseAddress(address)), 'listening');
    } catch (error) {
      if (codeOf(error) === 'EADDRINUSE') throw new Error(`the port of ${address} is in use: ${remedy}`);
      throw new Error(`cannot listen on ${address} (${messageOf(error)}): use another --base-port, in a new --dir`);
    }
    await once(server.close(), 'close');
  }
}
