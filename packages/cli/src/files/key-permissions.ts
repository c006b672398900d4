import { statSync } from 'node:fs';
import { remark } from '../output/print.js';

/**
 * Only a warning, as a container's secrets often come this way. A group may read it, which is how Kubernetes hands a
 * key to a service. Windows keeps such things in access lists, and its modes say nothing.
 */
export function warnIfExposed(keyFile: string): void {
  if (process.platform === 'win32') return;
  try {
    const stats = statSync(keyFile);
    if (!stats.isFile() || (stats.mode & 0o004) === 0) return;
    remark(`Warning: every user of this machine may read the key file ${keyFile}: run chmod 600 on it.`);
  } catch {
    // Reading it will say what is wrong.
  }
}
