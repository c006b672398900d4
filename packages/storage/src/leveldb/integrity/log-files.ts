import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readIfPresent } from '../../files/durable-files.js';

/**
 * LevelDB takes a log that it cannot read for an empty one, and deletes it. A wrong owner of that file would so cost
 * the replica its latest votes, and with them its identity.
 */
export async function assertLogsReadable(database: string): Promise<void> {
  for (const name of await readdir(database)) {
    if (/^\d+\.log$/.test(name)) await readIfPresent(join(database, name));
  }
}
