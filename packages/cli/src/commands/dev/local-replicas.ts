// Which replicas `dev` runs. Members change, so a data directory is known by its key and not by its name.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { loadCluster, loadKey } from '@strongkv/client';
import { type Cluster, equalBytes, type Member, parseAddress } from '@strongkv/wire';

export interface LocalReplica extends Member {
  readonly dataDir: string;
}

export interface DevReplicas {
  /** In the latest epoch that a file in the directory knows. */
  readonly cluster: Cluster;
  readonly local: readonly LocalReplica[];
  /** The members and observers that cannot be run from this directory. */
  readonly elsewhere: readonly Member[];
}

export async function findReplicas(dir: string, fromFile: Cluster): Promise<DevReplicas> {
  const read = await Promise.allSettled((await readdir(dir)).map((name) => readDataDirectory(join(dir, name))));
  const found = read.flatMap((each) => (each.status === 'fulfilled' ? each.value : []));
  const ours = found.filter((each) => equalBytes(each.cluster.id, fromFile.id));
  const cluster = ours.reduce((latest, each) => (each.cluster.epoch > latest.epoch ? each.cluster : latest), fromFile);
  const local: LocalReplica[] = [];
  const elsewhere: Member[] = [];
  for (const replica of [...cluster.members, ...cluster.observers]) {
    const copies = ours.filter(({ publicKey }) => equalBytes(publicKey, replica.publicKey)).map((each) => each.dataDir);
    const usual = join(dir, replica.id);
    // A damaged directory is started anyway, so that the replica says what is wrong with it.
    const isDamaged = existsSync(join(usual, 'format.json')) && !ours.some((each) => each.dataDir === usual);
    if (isDamaged && copies.length === 0) copies.push(usual);
    // An old copy of a directory has forgotten later votes, and could sign conflicting ones.
    const dataDir = copies.length === 1 ? copies[0] : copies.find((path) => path === usual);
    if (dataDir && parseAddress(replica.address)) local.push({ ...replica, dataDir });
    else elsewhere.push(replica);
  }
  return { cluster, local, elsewhere };
}

async function readDataDirectory(
  dataDir: string,
): Promise<{ dataDir: string; publicKey: Uint8Array; cluster: Cluster }> {
  const { publicKey } = await loadKey(join(dataDir, 'replica.key'));
  return { dataDir, publicKey, cluster: await loadCluster(join(dataDir, 'cluster.json')) };
}
