// Bringing a cluster file up to date. A reader sees the old file or the new one, and never a part.
import { access, constants, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { type Cluster, messageOf, toClusterFile } from '@strongkv/wire';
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
    await replaceFile(await realpath(path), clusterFileText(cluster), stats);
    return true;
  } catch (error) {
    const problem = READ_ONLY.includes(codeOf(error)) ? 'it or its directory is read-only' : messageOf(error);
    throw new Error(
      `cannot refresh ${path} (${problem}): write a new one with "strongkv member refresh --output FILE"`,
    );
  }
}

async function replaceFile(path: string, text: string, old: { mode: number; uid: number; gid: number }): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  const file = await open(partial, 'wx');
  try {
    // Only root may give a file away, and only root needs to.
    if (process.getuid?.() === 0) await file.chown(old.uid, old.gid);
    await file.chmod(old.mode);
    await file.writeFile(text);
    await file.sync();
    await rename(partial, path);
  } finally {
    await file.close();
    await rm(partial, { force: true });
  }
}
