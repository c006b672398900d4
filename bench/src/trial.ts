// A trial measures one kind of work on a new cluster, and gives one figure. It works the same for every system.
import { remark, rounded } from '@strongkv/cli';
import { fill, gets, type LoadCall, type LoadResult, puts, RandomData, runLoad, transactions } from '@strongkv/load';
import type { Context } from './context.js';
import { median, sum } from './statistics.js';
import { Etcd, etcdVersion } from './systems/etcd.js';
import { StrongKv } from './systems/strongkv.js';
import type { Setup, System } from './systems/system.js';
import { cpuUs, type Memory, peakOf } from './usage.js';
import { assertRunning, waitFor } from './workspace.js';

export const VALUE_BYTES = 256;
const DEFAULT_DURATION_MS = 5000;
export const DEFAULT_READ_KEYS = 10_000;
const TXN_PUTS = 128;
const PUTS_TO_UNSEAT = 10;
const MAX_FAILOVER_WARM_UP_MS = 500;
/** A load ends early when it has moved this much, so that large values fill neither the quota nor the disk. */
const MAX_LOAD_BYTES = 2 * 1024 ** 3;

export interface Load {
  readonly kind: 'put' | 'get' | 'txn';
  /** `ms` measures the median latency, and the others measure throughput. */
  readonly unit: 'ms' | '/s' | 'keys/s';
  readonly clients: number;
  /** The calls in flight on each client. */
  readonly inFlight: number;
  readonly valueBytes: number;
  /** How long each caller rests after a call. */
  readonly pauseMs?: number;
  /** Times this much of a new cluster's life, without a warm-up. */
  readonly firstMs?: number;
}

export type Work = Load | { readonly kind: 'failover'; readonly unit: 'ms' };

export interface Figure {
  readonly value: number;
  /** Why the figure is not to be trusted, if it is not. */
  readonly flaws: readonly string[];
  readonly load?: LoadResult;
  /** CPU time for each key that was put or read. */
  readonly cpuUs?: { readonly servers: number; readonly eachServer: readonly number[]; readonly load: number };
  /** The cores that this process kept busy. Near 1, this process was the bottleneck, and not the store. */
  readonly loadCores?: number;
  /** The peak memory of the largest server. */
  readonly peakMemory?: Memory;
  readonly killsMs?: readonly number[];
  readonly etcdVersion?: string | undefined;
}

export async function withSystem<Result>(
  setup: Setup,
  context: Context,
  use: (system: System) => Promise<Result>,
): Promise<Result> {
  const system = await (setup.system === 'etcd' ? Etcd : StrongKv).start(setup, context);
  try {
    for (const member of setup.down ?? []) await system.servers[member]?.kill();
    await untilLedByOther(system, setup.slowDisk ? [setup.slowDisk.member] : (setup.down ?? []));
    return await use(system);
  } finally {
    await system.stop();
  }
}

/** A sender gives way only while there are writes. */
async function untilLedByOther(system: System, troubled: readonly number[]): Promise<void> {
  if (troubled.length === 0) return;
  const [put, client] = [puts(new RandomData(VALUE_BYTES)), await system.connect()];
  await waitFor([], async () => {
    for (let count = 0; count < PUTS_TO_UNSEAT; count++) await put(client);
    if (troubled.includes(await system.leader())) throw new Error('a member that is down or slow keeps the lead');
  });
  await client.close();
}

/** For etcd, runs the trial on each of its programs, and gives the best figure. */
export async function onFastest(
  setup: Setup,
  unit: string,
  { options, label }: Context,
  trial: (setup: Setup) => Promise<Figure>,
): Promise<Figure> {
  if (setup.system !== 'etcd') return trial(setup);
  const figures: Figure[] = [];
  for (const etcdFile of options.etcd) {
    const figure = { ...(await trial({ ...setup, etcdFile })), etcdVersion: etcdVersion(etcdFile) };
    if (options.etcd.length > 1) remark(`${label}, etcd ${figure.etcdVersion}: ${rounded(figure.value)} ${unit}`);
    figures.push(figure);
  }
  return figures.reduce((a, b) => (b.value > a.value === isRate(unit) ? b : a));
}

export const isRate = (unit: string): boolean => unit.endsWith('/s');

export async function runTrial(setup: Setup, work: Work, context: Context): Promise<Figure> {
  if (work.kind !== 'failover') {
    return withSystem(setup, context, async (system) =>
      measure(system, await prepare(system, work, context), work, context),
    );
  }
  const killsMs: number[] = [];
  while (killsMs.length < context.options.kills) {
    killsMs.push(await withSystem(setup, context, (system) => timeFailover(system, context)));
  }
  return { value: median(killsMs), flaws: [], killsMs };
}

async function prepare(system: System, { kind, valueBytes }: Load, { options }: Context): Promise<LoadCall> {
  const data = new RandomData(valueBytes);
  if (kind === 'put') return puts(data);
  if (kind === 'txn') return transactions(data, TXN_PUTS);
  const keys = options.keys ?? DEFAULT_READ_KEYS;
  const target = await system.connect();
  await fill(target, data, { keys });
  await target.close();
  return gets(data, keys);
}

/** Warms up with the same calls that it then times. */
export async function measure(system: System, call: LoadCall, work: Load, { options }: Context): Promise<Figure> {
  const keysPerCall = work.kind === 'txn' ? TXN_PUTS : 1;
  const leader = await system.leader();
  const targets = await Promise.all(Array.from({ length: work.clients }, () => system.connect()));
  const { inFlight, pauseMs, firstMs } = work;
  const plan = { targets, inFlight, pauseMs, count: MAX_LOAD_BYTES / (keysPerCall * work.valueBytes) };
  const servers = system.servers.filter((server) => server.isRunning);
  const pids = [process.pid, ...servers.map(({ pid }) => pid)];

  const warmUp = await runLoad(call, { ...plan, durationMs: firstMs ? 0 : options.warmUp });
  await assertRunning(servers);
  const before = pids.map(cpuUs);
  const load = await runLoad(call, { ...plan, durationMs: firstMs ?? options.duration ?? DEFAULT_DURATION_MS });
  await assertRunning(servers);
  const keys = load.succeeded * keysPerCall;
  const [own = 0, ...eachServer] = pids.map((pid, index) => (cpuUs(pid) - (before[index] ?? 0)) / keys);
  await Promise.all(targets.map((target) => target.close()));

  const flaws = [warmUp, load].flatMap(({ errors }) =>
    Object.entries(errors).map(([code, { count, message }]) => `${count} calls failed with ${code} (${message})`),
  );
  if (load.latencyMs === null) throw new Error(`no call succeeded: ${flaws.join('; ') || 'give a longer --duration'}`);
  if ((await system.leader()) !== leader) flaws.push('another member took the lead');
  return {
    value: work.unit === 'ms' ? load.latencyMs.p50 : load.perSecond * keysPerCall,
    flaws,
    load,
    cpuUs: { servers: sum(eachServer), eachServer, load: own },
    loadCores: (own * keys) / (1000 * load.elapsedMs),
    peakMemory: peakOf(servers.map(({ peakMemory }) => peakMemory)),
  };
}

/** Kills the leader between two puts of one caller, and returns the milliseconds until the second is acknowledged. */
async function timeFailover(system: System, { options }: Context): Promise<number> {
  const put = puts(new RandomData(VALUE_BYTES));
  const { leader, client } = await waitFor(system.servers, async () => {
    const leader = await system.leader();
    const client = await system.connectAvoiding(leader);
    const endMs = performance.now() + Math.min(options.warmUp, MAX_FAILOVER_WARM_UP_MS);
    while (performance.now() < endMs) await put(client);
    // Killing a follower by mistake would give a figure that is too good.
    if ((await system.leader()) !== leader) throw new Error('the lead keeps changing: try on a quieter machine');
    return { leader, client };
  });
  await put(client);
  const killedMs = performance.now();
  await system.servers[leader]?.kill();
  await put(client);
  return performance.now() - killedMs;
}
