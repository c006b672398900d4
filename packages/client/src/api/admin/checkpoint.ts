// Taking a checkpoint. The replicas' vote vouches for its hash.
import { type Checkpoint, StrongKvError } from '@strongkv/wire';
import { now, sleep } from '../../deadline-timer.js';
import { resultAs } from '../call-runner.js';
import type { StoreClient } from '../client.js';

const POLL_MS = 100;
/** A replica that restarts loses the snapshot that it was making. So another is asked for, with twice the time. */
const FIRST_RETRY_MS = 30_000;
/** Asking again throws away the work so far, so a large store first gets the time that a slow disk would take. */
const SLOW_BYTES_PER_MS = 2000;

/** A certified checkpoint that holds every write acknowledged before the call. Needs an admin of the whole store. */
export async function takeCheckpoint(kv: StoreClient, waitMs: number): Promise<Checkpoint> {
  const endMs = now() + waitMs;
  let firstHeight: number | undefined;
  const firstRetryMs = FIRST_RETRY_MS + (await storeBytes(kv)) / SLOW_BYTES_PER_MS;
  for (let retryMs = firstRetryMs; now() < endMs; retryMs *= 2) {
    const { begunHeight } = resultAs('checkpoints', (await kv.execute({ type: 'checkpoint' })).result);
    firstHeight ??= begunHeight;
    for (const untilMs = Math.min(endMs, now() + retryMs); now() < untilMs; await sleep(POLL_MS)) {
      const certified = await newestCertified(kv);
      if (certified && certified.height >= firstHeight) return certified;
    }
  }
  const cause = `no quorum of replicas attested the same state within ${waitMs} ms`;
  throw new StrongKvError('UNAVAILABLE', `${cause}: see "strongkv status" and their logs, or wait longer`);
}

/** The median, which neither a liar nor a replica that is behind can choose. */
async function storeBytes(kv: StoreClient): Promise<number> {
  const sizes = (await kv.status()).replicas.flatMap((each) => (each.up ? each.usedBytes : []));
  return sizes.sort((a, b) => a - b)[sizes.length >> 1] ?? 0;
}

export async function newestCertified(kv: StoreClient): Promise<Checkpoint | undefined> {
  return resultAs('checkpoints', (await kv.execute({ type: 'inspectCheckpoints' })).result).certified;
}
