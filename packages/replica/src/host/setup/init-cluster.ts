// Makes a new cluster's directory: its public file, the admin's key, and a data directory for each replica.
import { existsSync } from 'node:fs';
import { mkdir, rm, rmdir } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { makeDirectory, writeNewJsonFile } from '@strongkv/storage';
import {
  type Cluster,
  createCluster,
  DEFAULT_SETTINGS,
  fromHex,
  generateKeyFile,
  type KeyFile,
  printable,
  randomBytes,
  StrongKvError,
  toClusterFile,
} from '@strongkv/wire';
import { createReplicaDirectory } from '../replica-host.js';
import type { Backup } from './open-backup.js';

export interface ClusterPlan {
  /** HOST:PORT of each replica. */
  readonly addresses: readonly string[];
  /** The default is the most that so many replicas bear. */
  readonly faults?: number | undefined;
  readonly deltaMs?: number | undefined;
  readonly earlyStop?: boolean | undefined;
  readonly tls?: boolean | undefined;
  readonly maxClockSkewMs?: number | undefined;
  readonly quotaBytes?: number | undefined;
  readonly checkpointBytes?: number | undefined;
  /** The default is the highest of this release. Tests ask for less, to run the rules of a cluster that has not switched. */
  readonly featureVersion?: number | undefined;
  /** What the cluster starts with, in place of an empty store. */
  readonly backup?: Backup | undefined;
}

export interface ClusterDirectory {
  readonly cluster: Cluster;
  readonly clusterFile: string;
  readonly adminKeyFile: string;
  /** In the order of the members. */
  readonly dataDirs: readonly string[];
}

interface NewMember {
  readonly id: string;
  readonly address: string;
  readonly key: KeyFile;
}

/** Where `initCluster` puts the parts of a cluster. */
export function clusterDirectoryOf(dir: string, cluster: Cluster): ClusterDirectory {
  return {
    cluster,
    clusterFile: join(dir, 'cluster.json'),
    adminKeyFile: join(dir, 'admin.key'),
    dataDirs: cluster.members.map(({ id }) => join(dir, id)),
  };
}

/** Overwrites nothing, and leaves nothing behind if it fails. */
export async function initCluster(dir: string, plan: ClusterPlan): Promise<ClusterDirectory> {
  const adminKey = generateKeyFile();
  const members = plan.addresses.map((address, index) => ({ id: `replica-${index}`, address, key: generateKeyFile() }));
  const made = clusterDirectoryOf(dir, planCluster(plan, members, adminKey));
  refuseExisting([made.clusterFile, made.adminKeyFile, ...made.dataDirs]);

  const newParents = missingDirectories(resolve(dir));
  const ours: string[] = [];
  try {
    await makeDirectory(dir);
    // First, and exclusively: of two that start at once, one stops here.
    await writeNewJsonFile(made.adminKeyFile, adminKey, { mode: 0o600 });
    ours.push(made.adminKeyFile);
    for (const { id, key } of members) {
      const path = join(dir, id);
      await mkdir(path, { mode: 0o700 });
      ours.push(path);
      await createReplicaDirectory(path, made.cluster, key, plan.backup?.rowsFor(made.cluster));
    }
    // Last, so that a directory which has this file has everything.
    await writeNewJsonFile(made.clusterFile, toClusterFile(made.cluster));
    return made;
  } catch (error) {
    await Promise.allSettled(ours.map((path) => rm(path, { recursive: true })));
    for (const path of newParents) await rmdir(path).catch(() => {});
    throw error;
  }
}

function planCluster(plan: ClusterPlan, members: readonly NewMember[], adminKey: KeyFile): Cluster {
  const genesis = {
    nonce: randomBytes(16),
    admins: [fromHex(adminKey.publicKey)],
    backupHash: plan.backup?.hash,
    settings: {
      members: members.map(({ id, address, key }) => ({ id, address, publicKey: fromHex(key.publicKey) })),
      observers: [],
      faults: plan.faults ?? Math.max(0, Math.floor((members.length - 1) / 2)),
      deltaMs: plan.deltaMs ?? DEFAULT_SETTINGS.deltaMs,
      earlyStop: plan.earlyStop ?? DEFAULT_SETTINGS.earlyStop,
      maxClockSkewMs: plan.maxClockSkewMs ?? DEFAULT_SETTINGS.maxClockSkewMs,
      quotaBytes: plan.quotaBytes ?? DEFAULT_SETTINGS.quotaBytes,
      checkpointBytes: plan.checkpointBytes ?? DEFAULT_SETTINGS.checkpointBytes,
      tls: plan.tls ?? DEFAULT_SETTINGS.tls,
      featureVersion: plan.featureVersion ?? DEFAULT_SETTINGS.featureVersion,
    },
  };
  return createCluster(genesis, Date.now());
}

function refuseExisting(paths: readonly string[]): void {
  const taken = paths.find((path) => existsSync(path));
  if (taken === undefined) return;
  const message = `${taken} already exists, and nothing is overwritten: choose another directory, or remove what is there`;
  throw new StrongKvError('INVALID_ARGUMENT', printable(message), { reason: 'exists' });
}

/** Deepest first. */
function missingDirectories(path: string): string[] {
  return existsSync(path) || dirname(path) === path ? [] : [path, ...missingDirectories(dirname(path))];
}
