import { makePrivate, replicaKeyFileIn } from '@strongkv/storage';
import type { Logger } from 'pino';

/** A copy easily loses its mode. Stopping for that would cost a replica, and not make the key secret again. */
export async function guardKeyFile(dataDir: string, log: Logger): Promise<void> {
  const file = replicaKeyFileIn(dataDir);
  const state = await makePrivate(file);
  if (state === 'mended') log.warn({ file }, 'the key file was readable by all, and has been made private');
  if (state === 'exposed') log.warn({ file }, 'the key file is readable by all: have its owner run chmod 600 on it');
}
