// `strongkv bench` runs on clusters that hold real data, so it keeps to its own keys and leaves room for others.
import type { Client } from '@strongkv/client';
import {
  deletePrefix,
  fill,
  gets,
  type Latencies,
  type LoadProgress,
  type LoadResult,
  puts,
  RandomData,
  runLoad,
  sdkTarget,
  transactions,
} from '@strongkv/load';
import { messageOf, randomBytes, toHex } from '@strongkv/wire';
import { type ClientFlags, openClient, withClient } from '../../options/connection.js';
import { byteSize, plural, print, remark, rounded, table } from '../../output/print.js';
import { ProgressBar } from '../../output/progress-bar.js';
import { SilentExit } from '../../process/failure.js';
import { stopSignal } from '../../process/signals.js';

export type Workload = 'put' | 'get' | 'txn';

export interface BenchFlags extends ClientFlags {
  readonly inFlight: number;
  readonly clients: number;
  readonly valueBytes: number;
  readonly txnPuts: number;
  readonly keys: number;
  readonly duration: number;
  readonly count?: number;
  readonly prefix?: string;
}

interface Measurement extends LoadResult {
  readonly workload: Workload;
  readonly clients: number;
  readonly inFlight: number;
  readonly valueBytes: number;
  readonly keysPerCall: number;
  readonly endedBy: 'duration' | 'count' | 'quota' | 'signal';
}

const ENDINGS = {
  duration: '',
  count: '',
  quota: ", stopped at half of the quota's free room",
  signal: ', interrupted',
};

const benchPrefixOf = ({ prefix = '' }: BenchFlags): string => `${prefix}strongkv-bench/`;

export async function clean(flags: BenchFlags): Promise<void> {
  const prefix = benchPrefixOf(flags);
  const deleted = await withClient(flags, (kv) => deleteAll(kv, prefix));
  await print(flags, { prefix, deleted }, `deleted ${plural(deleted, 'key')} under ${prefix}`);
}

export async function bench(workload: Workload, flags: BenchFlags): Promise<void> {
  const prefix = `${benchPrefixOf(flags)}${toHex(randomBytes(4))}/`;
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
  const cleanupLines = deleted === null ? [] : [`Deleted its ${plural(deleted, 'key')}.`];
  await print(flags, json, describeBench(measurement), cleanupLines);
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
  const room = await keysThatFit(kv, data);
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
async function keysThatFit(kv: Client, { keyBytes, valueBytes }: RandomData): Promise<number> {
  const [{ quotaBytes }, { replicas }] = await Promise.all([kv.membership.get(), kv.status()]);
  const claims = replicas.flatMap((replica) => (replica.up ? [replica.usedBytes] : [])).sort((a, b) => a - b);
  // The middle claim, since a replica may lie or lag.
  const usedBytes = claims[claims.length >> 1] ?? quotaBytes;
  return Math.max(0, Math.floor((quotaBytes - usedBytes) / 2 / (5 * keyBytes + valueBytes + 192)));
}

function deleteAll(kv: Client, prefix: string): Promise<number> {
  const progress = new ProgressBar();
  return progress.during(() =>
    deletePrefix(kv, prefix, (deleted) => progress.update(`cleaning up: ${plural(deleted, 'key')} deleted`, undefined)),
  );
}

function describeBench(measurement: Measurement): string[] {
  const { workload, clients, inFlight, valueBytes, keysPerCall, perSecond, latencyMs, errors } = measurement;
  const { succeeded, failed, elapsedMs, endedBy } = measurement;
  const callers = `${plural(clients, 'client')} with ${inFlight} in flight`;
  const keyRate = workload === 'txn' ? `, ${rounded(perSecond * keysPerCall)} keys/s` : '';
  return table([
    ['work', `${workload}, values of ${byteSize(valueBytes)}, ${callers}`],
    ['calls', `${succeeded} succeeded and ${failed} failed in ${rounded(elapsedMs / 1000)} s${ENDINGS[endedBy]}`],
    ['rate', `${rounded(perSecond)} calls/s${keyRate}`],
    ...(latencyMs ? [['latency', describeLatencies(latencyMs)]] : []),
    ...Object.entries(errors).map(([code, { count, message }]) => ['error', `${count} ${code}, the first: ${message}`]),
  ]);
}

function describeLatencies({ min, p50, p90, p99, p999, max }: Latencies): string {
  const shown = Object.entries({ min, p50, p90, p99, 'p99.9': p999, max });
  return `${shown.map(([name, ms]) => `${name} ${rounded(ms)}`).join('  ')} ms`;
}
