// All that one replica owns, in one directory. It is made only on purpose, never by a replica's start.
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import {
  type Cluster,
  checkFormat,
  fromClusterFile,
  fromKeyFile,
  type KeyFile,
  replicaNumberOf,
  type Signer,
  toClusterFile,
} from '@strongkv/wire';
import { codeOf, DamagedStoreError, diskError, LOST_IDENTITY_REMEDY, storageError } from '../errors.js';
import { loadLevel } from '../leveldb/bindings.js';
import { LevelDisk, type Owner, SNAPSHOTS } from '../leveldb/level-disk.js';
import type { StoreHooks } from '../leveldb/level-store.js';
import { type GenesisSnapshot, writeOrigin } from '../snapshots/genesis-snapshot.js';
import type { Writes } from '../store/store.js';
import { existsError, makeDirectory, readSettingsFile, writeNewJsonFile } from './durable-files.js';

const FORMAT = 'strongkv-data';
const VERSION = 1;
const FORMAT_FILE = 'format.json';
const CLUSTER_FILE = 'cluster.json';
const KEY_FILE = 'replica.key';

export interface NewDataDirectory {
  readonly cluster: Cluster;
  readonly key: KeyFile;
  readonly initialRows: Writes;
  /** Of a restored cluster. The replica builds its state from this at its first start. */
  readonly origin?: GenesisSnapshot | undefined;
}

export interface DataDirectory {
  readonly cluster: Cluster;
  readonly signer: Signer;
  readonly disk: LevelDisk;
}

/** `path` must be missing or empty. */
export async function createDataDirectory(path: string, content: NewDataDirectory): Promise<void> {
  const { cluster, key, initialRows, origin } = content;
  const owner = ownerOf(cluster, fromKeyFile(key, 'the new key'), path);
  await makeDirectory(path, { mode: 0o700 });
  if ((await namesIn(path)).length > 0) throw existsError(path, 'is not empty');
  await writeNewJsonFile(join(path, CLUSTER_FILE), toClusterFile(cluster));
  await writeNewJsonFile(join(path, KEY_FILE), key, { mode: 0o600 });
  await LevelDisk.create(path, owner, initialRows);
  if (origin) await writeOrigin(join(path, SNAPSHOTS), cluster, origin);
  // Last, so that a directory which has this file has everything.
  await writeNewJsonFile(join(path, FORMAT_FILE), { format: FORMAT, version: VERSION });
}

/** Whether it was ever finished. Opening it tells whether it is sound. */
export const isDataDirectory = (path: string): boolean => existsSync(join(path, FORMAT_FILE));

export const replicaKeyFileIn = (path: string): string => join(path, KEY_FILE);

export async function openDataDirectory(path: string, hooks: StoreHooks): Promise<DataDirectory> {
  loadLevel();
  const names = await namesIn(path);
  if (names.length === 0) throw absentError(path, 'empty');
  if (!names.includes(FORMAT_FILE)) throw notDataError(path);
  await readJson(join(path, FORMAT_FILE), (json, source) => checkFormat(json, source, FORMAT, VERSION));
  const cluster = await readJson(join(path, CLUSTER_FILE), fromClusterFile);
  const signer = await readJson(join(path, KEY_FILE), fromKeyFile);
  return { cluster, signer, disk: await LevelDisk.open(path, ownerOf(cluster, signer, path), hooks) };
}

function ownerOf(cluster: Cluster, { publicKey }: Signer, path: string): Owner {
  if (replicaNumberOf(cluster, publicKey) === undefined) {
    const remedy = 'use the key and cluster files that were made together';
    throw storageError('not-a-member', `the key of ${path} is not a member of its cluster: ${remedy}`);
  }
  return { clusterId: cluster.id, publicKey };
}

async function namesIn(path: string): Promise<string[]> {
  try {
    // A freshly formatted volume counts as empty.
    return (await readdir(path)).filter((name) => name !== 'lost+found');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') throw absentError(path, 'missing');
    throw codeOf(error) === 'ENOTDIR' ? notDataError(path) : diskError('read', path, error);
  }
}

async function readJson<Value>(path: string, parse: (json: unknown, source: string) => Value): Promise<Value> {
  const json = await readSettingsFile(path).catch((error: unknown) => {
    throw codeOf(error) === 'ENOENT' ? new DamagedStoreError(path, 'it is missing') : diskError('read', path, error);
  });
  return parse(json, path);
}

function absentError(path: string, state: 'missing' | 'empty'): Error {
  const remedy = `check the path, or make a cluster with "strongkv init"; if a replica's disk was lost, ${LOST_IDENTITY_REMEDY}`;
  return storageError(state, `the data directory ${path} is ${state}: ${remedy}`);
}

function notDataError(path: string): Error {
  const problem = `${path} is not a data directory, or was never finished (it has no ${FORMAT_FILE})`;
  return storageError('not-a-data-directory', `${problem}: name one that "strongkv init" made, such as DIR/replica-0`);
}
