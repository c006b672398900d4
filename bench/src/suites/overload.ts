// Far more callers than the cluster can serve. They should wait or be told that it is busy, and nothing else happen.
import { remark, rounded, table } from '@strongkv/cli';
import { CLIENT_LIMITS, type Client } from '@strongkv/client';
import { fill, type LoadProgress, type LoadResult, overwrites, RandomData, runLoad, sdkTarget } from '@strongkv/load';
import type { Context, Report, Suite } from '../context.js';
import { sum } from '../statistics.js';
import { StrongKv } from '../systems/strongkv.js';
import { DEFAULT_READ_KEYS, VALUE_BYTES } from '../trial.js';
import { describeMemory, type Memory, memoryOf, peakOf } from '../usage.js';
import { assertRunning, waitFor } from '../workspace.js';
import { STRONGKV } from './main.js';

const DEFAULT_DURATION_MS = 30_000;
/** Ten times the operations that a replica lets one key have waiting. */
const CALLERS = { clients: 64, inFlight: 1024 };
const SAMPLES = 20;

interface Sample extends LoadProgress {
  /** The memory of the largest replica. */
  readonly memory: Memory;
}

interface Disruptions {
  readonly viewChanges: number;
  /** How often a replica rebuilt a state that differed from the others'. */
  readonly repairs: number;
}

export const overload: Suite = {
  name: 'overload',
  about: `${rounded(CALLERS.clients * CALLERS.inFlight)} callers on ${CALLERS.clients} clients put to existing keys`,
  async run(context) {
    const system = await StrongKv.start(STRONGKV, context);
    return flood(system, context).finally(() => system.stop());
  },
};

async function flood(system: StrongKv, { options }: Context): Promise<Report> {
  const { duration: durationMs = DEFAULT_DURATION_MS, keys = DEFAULT_READ_KEYS } = options;
  const { servers } = system;
  const data = new RandomData(VALUE_BYTES);
  const statusClient = await system.sdk();
  await fill(sdkTarget(statusClient), data, { keys });
  const clients = Array.from({ length: CALLERS.clients }, () => system.sdk(CLIENT_LIMITS.defaultTimeoutMs));
  const targets = (await Promise.all(clients)).map(sdkTarget);

  const samples: Sample[] = [];
  const stop = new AbortController();
  const sample = (progress: LoadProgress): void => {
    if (servers.some((server) => !server.isRunning)) return stop.abort();
    const memory = peakOf(servers.map(({ pid }) => memoryOf(pid)));
    samples.push({ ...progress, memory });
    remark(`overload: ${Math.round(progress.elapsedMs / 1000)} s, ${describeMemory(memory)}`);
  };
  const onProgress = (progress: LoadProgress): void => {
    if (progress.elapsedMs >= (samples.length * durationMs) / SAMPLES && samples.length <= SAMPLES) sample(progress);
  };

  const before = await waitFor(servers, () => disruptionsOf(statusClient));
  sample({ succeeded: 0, failed: 0, elapsedMs: 0 });
  const plan = { targets, inFlight: CALLERS.inFlight, durationMs, signal: stop.signal, onProgress };
  const load = await runLoad(overwrites(data, keys), plan);
  await assertRunning(servers);
  sample({ succeeded: load.succeeded, failed: load.failed, elapsedMs: load.elapsedMs });
  const after = await waitFor(servers, () => disruptionsOf(statusClient));
  const disruptions = { viewChanges: after.viewChanges - before.viewChanges, repairs: after.repairs - before.repairs };
  return { json: { ...CALLERS, ...disruptions, load, samples }, lines: describe(disruptions, load, samples) };
}

async function disruptionsOf(kv: Client): Promise<Disruptions> {
  const replicas = (await kv.status()).replicas.map((replica) => {
    if (!replica.up) throw new Error(`${replica.id} is down: ${replica.problem}`);
    return replica;
  });
  return {
    viewChanges: Math.max(...replicas.map(({ view }) => view)),
    repairs: sum(replicas.map(({ repairs }) => repairs)),
  };
}

function describe({ viewChanges, repairs }: Disruptions, load: LoadResult, samples: readonly Sample[]): string[] {
  const { succeeded, perSecond, latencyMs, errors } = load;
  const waits = latencyMs ? `, after ${rounded(latencyMs.p50)} ms (p50) and ${rounded(latencyMs.p99)} ms (p99)` : '';
  const totals = table([
    ['view changes', `${viewChanges}`],
    ['repairs', `${repairs}`],
    ['succeeded', `${succeeded}, ${rounded(perSecond)}/s${waits}`],
    ...Object.entries(errors).map(([code, { count, message }]) => [code, `${count}, the first: ${message}`]),
  ]);
  const overTime = samples.map(({ elapsedMs, succeeded, failed, memory }) => [
    (elapsedMs / 1000).toFixed(1),
    `${succeeded}`,
    `${failed}`,
    describeMemory(memory),
  ]);
  return [...totals, '', ...table([['SECONDS', 'SUCCEEDED', 'FAILED', 'LARGEST REPLICA'], ...overTime])];
}
