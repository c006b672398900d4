// Who can read a key file. Windows keeps that in access lists, and its modes say nothing.
import { chmod, stat } from 'node:fs/promises';

/** No bits for a pipe, or for a file that is not there: whoever reads it reports that. */
async function modeOf(path: string): Promise<number> {
  const stats = process.platform === 'win32' ? undefined : await stat(path).catch(() => undefined);
  return stats?.isFile() ? stats.mode : 0;
}

/** A group does not count: that is how Kubernetes and Debian's ssl-cert hand a key to a service. */
export async function isReadableByAll(path: string): Promise<boolean> {
  return ((await modeOf(path)) & 0o004) !== 0;
}

/** For a file of our own. Only another's file or a read-only volume stays exposed. */
export async function makePrivate(path: string): Promise<'private' | 'mended' | 'exposed'> {
  if (((await modeOf(path)) & 0o077) === 0) return 'private';
  const wasExposed = await isReadableByAll(path);
  const isMended = await chmod(path, 0o600).then(
    () => true,
    () => false,
  );
  if (!wasExposed) return 'private';
  return isMended ? 'mended' : 'exposed';
}
