// Bringing a cluster file up to date. A reader sees the old file or the new one, and never a part.
import { access, constants, stat } from 'node:fs/promises';
import { type Cluster, messageOf, toClusterFile } from '@strongkv/wire';
import { replaceFile } from '../../files/replace-file.js';
import { codeOf } from '../../process/failure.js';

const READ_ONLY: readonly unknown[] = ['EACCES', 'EPERM', 'EROFS'];

export function clusterFileText(cluster: Cluster): string {
  return `${JSON.stringify(toClusterFile(cluster), null, 2)}\n`;
}

/** Gives false if the file was up to date. */
export async function refreshClusterFile(path: string, cluster: Cluster): Promise<boolean> {
  const { loadCluster } = await import('@strongkv/client');
  try {
    const stats = await stat(path);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if ((await loadCluster(path)).epoch >= cluster.epoch) return false;
    // A rename would replace even a file that its owner has made read-only.
    if ((stats.mode & 0o222) === 0) throw new Error('it is read-only');
    await access(path, constants.W_OK);
    await replaceFile(path, clusterFileText(cluster));
    return true;
  } catch (error) {
    const problem = READ_ONLY.includes(codeOf(error)) ? 'it or its directory is read-only' : messageOf(error);
    throw new Error(
      `cannot refresh ${path} (${problem}): write a new one with "strongkv member refresh --output FILE"`,
    );
  }
}
