// `strongkv bench` runs on clusters that hold real data, so it keeps to its own keys and leaves room for others.
import type { Client } from '@strongkv/client';
import {
  fill,
  gets,
  type LoadProgress,
  puts,
  RandomData,
  runLoad,
  sdkTarget,
  sweep,
  transactions,
} from '@strongkv/load';
import { messageOf, randomBytes, toHex } from '@strongkv/wire';
import { openClient, withClient } from '../../options/connection.js';
import { plural, print, remark, rounded } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';
import { SilentExit } from '../../process/failure.js';
import { stopSignal } from '../../process/signals.js';
import type { BenchFlags, Workload } from './bench.js';
import { describeBench, type Measurement } from './output.js';

const homeOf = ({ prefix = '' }: BenchFlags): string => `${prefix}strongkv-bench/`;

export async function clean(flags: BenchFlags): Promise<void> {
  const prefix = homeOf(flags);
  const deleted = await withClient(flags, (kv) => deleteAll(kv, prefix));
  await print(flags, { prefix, deleted }, `deleted ${plural(deleted, 'key')} under ${prefix}`);
}

export async function bench(workload: Workload, flags: BenchFlags): Promise<void> {
  const prefix = `${homeOf(flags)}${toHex(randomBytes(4))}/`;
  const { measurement, deleted } = await withClient(flags, async (kv) => {
    // Nothing is there yet. This shows that the key may clean up, before there is anything to clean.
    await kv.delete({ prefix });
    const signal = stopSignal();
    remark(`Using only keys under ${prefix}, and deleting them at the end.`);
    const measuring = measure(kv, workload, new RandomData(flags.valueBytes, Buffer.from(prefix)), flags, signal);
    await measuring.catch(() => {});
    const deleted = await deleteAll(kv, prefix).catch((error: unknown) => {
      remark(`Keys may be left under ${prefix} (${messageOf(error)}): "strongkv bench clean" deletes them.`);
      return null;
    });
    return { measurement: await measuring, deleted };
  });
  const json = { format: 'strongkv-bench', version: 1, ...measurement, prefix, deleted };
  const tidied = deleted === null ? [] : [`Deleted its ${plural(deleted, 'key')}.`];
  await print(flags, json, describeBench(measurement), tidied);
  if (measurement.errors.OUTCOME_UNKNOWN) remark('A write may still arrive late: "strongkv bench clean" deletes it.');
  if (measurement.failed > 0 || deleted === null) throw new SilentExit(1);
}

async function measure(
  kv: Client,
  workload: Workload,
  data: RandomData,
  flags: BenchFlags,
  signal: AbortSignal,
): Promise<Measurement> {
  const { clients, inFlight, valueBytes, keys } = flags;
  const keysPerCall = workload === 'txn' ? flags.txnPuts : 1;
  const room = await roomFor(kv, data);
  if (room < (workload === 'get' ? keys : 2 * keysPerCall)) {
    const remedy = 'lower --value-bytes, --keys or --txn-puts';
    throw new Error(`half of the quota's free room holds only ${plural(room, 'such key')}: ${remedy}`);
  }
  // One call is made beforehand.
  const affordable = workload === 'get' ? Infinity : Math.floor(room / keysPerCall) - 1;
  const count = Math.min(flags.count ?? Infinity, affordable);
  const durationMs = flags.count === undefined ? flags.duration : Infinity;
  const call = { put: puts(data), get: gets(data, keys), txn: transactions(data, keysPerCall) }[workload];

  const progress = new ProgressBar();
  const onFilled = (written: number): void => progress.update('writing the keys to read', written / keys);
  const onProgress = ({ succeeded, failed, elapsedMs }: LoadProgress): void => {
    const label = `${plural(succeeded, 'call')}, ${rounded((1000 * succeeded) / elapsedMs)}/s, ${failed} failed`;
    progress.update(label, Math.max(elapsedMs / durationMs, (succeeded + failed) / count));
  };
  const first = sdkTarget(kv);
  const targets = [first];
  try {
    const result = await progress.during(async () => {
      if (workload === 'get') await fill(first, data, { keys, signal, onProgress: onFilled });
      // A call that can never succeed is one error, and not a table of them.
      if (!signal.aborted) await call(first);
      while (targets.length < clients && !signal.aborted)
        targets.push(sdkTarget(await openClient(flags, { isService: true })));
      return runLoad(call, { targets, inFlight, durationMs, count, signal, onProgress });
    });
    const calls = result.succeeded + result.failed;
    const limit = calls === flags.count ? 'count' : calls === affordable ? 'quota' : 'duration';
    const endedBy = signal.aborted ? 'signal' : limit;
    return { workload, clients, inFlight, valueBytes, keysPerCall, endedBy, ...result };
  } finally {
    await Promise.all(targets.slice(1).map((target) => target.close()));
  }
}

/** How many keys fit half of the quota's free room, each with the history of its put and its delete. */
async function roomFor(kv: Client, { keyBytes, valueBytes }: RandomData): Promise<number> {
  const [{ quotaBytes }, { replicas }] = await Promise.all([kv.membership.get(), kv.status()]);
  const claims = replicas.flatMap((replica) => (replica.up ? [replica.usedBytes] : [])).sort((a, b) => a - b);
  // The middle claim, since a replica may lie or lag.
  const usedBytes = claims[claims.length >> 1] ?? quotaBytes;
  return Math.max(0, Math.floor((quotaBytes - usedBytes) / 2 / (5 * keyBytes + valueBytes + 192)));
}

function deleteAll(kv: Client, prefix: string): Promise<number> {
  const progress = new ProgressBar();
  return progress.during(() =>
    sweep(kv, prefix, (deleted) => progress.update(`cleaning up: ${plural(deleted, 'key')} deleted`, undefined)),
  );
}
