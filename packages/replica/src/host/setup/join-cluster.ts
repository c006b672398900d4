// A data directory in two steps, so that its key is born in it and never leaves it.
// The key waits under a name of its own, which joining removes. No key can thus start twice from nothing (rule 12).
import { readdir, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { loadLevel, makeDirectory, readSettingsFile, writeNewJsonFile } from '@strongkv/storage';
import {
  activeReplicaNumbers,
  type Cluster,
  fromKeyFile,
  generateKeyFile,
  type KeyFile,
  type Member,
  printable,
  replicaNumberOf,
  StrongKvError,
  toHex,
} from '@strongkv/wire';
import { createReplicaDirectory } from '../replica-host.js';

const WAITING_KEY_FILE = 'newcomer.key';

/** Gives the public key: the same one each time, until the directory has joined. */
export async function prepareNewcomer(dir: string): Promise<string> {
  await makeDirectory(dir, { mode: 0o700 });
  const waiting = await waitingKeyIn(dir);
  if (waiting) return toHex(waiting.publicKey);
  const key = generateKeyFile();
  await writeNewJsonFile(join(dir, WAITING_KEY_FILE), key, { mode: 0o600 });
  return key.publicKey;
}

/** Completes a prepared directory, and gives the replica that it now is. */
export async function joinCluster(dir: string, cluster: Cluster): Promise<Member> {
  const waiting = await waitingKeyIn(dir);
  if (!waiting) throw refusal(`${dir} holds no new key: run "strongkv member prepare" on it first`);
  const replicaNumber = replicaNumberOf(cluster, waiting.publicKey) ?? -1;
  const replica = cluster.allReplicas[replicaNumber];
  if (replica === undefined) {
    const remedy = 'have an admin add it, and use the cluster file as that left it';
    throw refusal(`the cluster file does not list the key ${toHex(waiting.publicKey)}: ${remedy}`);
  }
  if (!activeReplicaNumbers(cluster).includes(replicaNumber)) {
    throw refusal(`the key in ${dir} has been retired: empty the directory, and prepare it again`);
  }
  // To fail for want of it below would cost the key.
  loadLevel();
  // First: of two that start at once, one stops here.
  await unlink(join(dir, WAITING_KEY_FILE));
  await createReplicaDirectory(dir, cluster, waiting.file);
  return replica;
}

/** Undefined if the directory is missing or empty. Throws if it holds anything else. */
async function waitingKeyIn(dir: string): Promise<{ file: KeyFile; publicKey: Uint8Array } | undefined> {
  const names = await readdir(dir).catch((error: NodeJS.ErrnoException): string[] => {
    if (error.code === 'ENOENT') return [];
    throw refusal(`cannot read ${dir} (${error.message}): name a directory of your own`);
  });
  if (names.some((name) => name !== WAITING_KEY_FILE && name !== 'lost+found')) {
    throw refusal(`${dir} has joined a cluster already, or holds other files: a new replica needs an empty directory`);
  }
  if (!names.includes(WAITING_KEY_FILE)) return undefined;
  const path = join(dir, WAITING_KEY_FILE);
  const json = await readSettingsFile(path);
  return { publicKey: fromKeyFile(json, path).publicKey, file: json as KeyFile };
}

function refusal(message: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', printable(message));
}
