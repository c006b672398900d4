// The largest deletes, and a crowd of leases that end together, while another key writes.
import { setTimeout as sleep } from 'node:timers/promises';
import { commands } from '@strongkv/chaos';
import { remark, rounded, table } from '@strongkv/cli';
import type { StoreClient } from '@strongkv/client';
import { STATE_LIMITS } from '@strongkv/state';
import { generateKeyFile, StrongKvError, utf8 } from '@strongkv/wire';
import type { Suite } from '../context.js';
import { StrongKv } from '../systems/strongkv.js';
import { cpuUs, peakOf } from '../usage.js';
import { assertRunning } from '../workspace.js';
import { STRONGKV } from './main.js';

const MIB = 1024 * 1024;
const PREFIX = 'deleted/';
const IN_FLIGHT = { keys: 4096, bytes: 4 * MIB };
const PROBE_PAUSE_MS = 200;
/** The log is quiet when so many probes in a row have had it to themselves. */
const QUIET_PROBES = 3;
const LEASES = 50_000;
/** Time enough to grant them all. */
const LEASES_LEAD_MS = 40_000;
const REFUSALS = 5;

interface Contents {
  readonly keys: number;
  readonly keyBytes?: number;
  readonly valueBytes?: number;
}

/** So many entries that together they are just within `deleteWeight`. */
function heaviest(keys: number, weightPerKey: number = STATE_LIMITS.deleteWeightPerKey): Contents {
  const keyBytes = 16;
  return { keys, keyBytes, valueBytes: Math.floor(STATE_LIMITS.deleteWeight / keys) - weightPerKey - 4 * keyBytes };
}

/** Fills the store, and gives the step to measure. */
type Trial = (kv: StoreClient) => Promise<() => Promise<unknown>>;

const TRIALS: Record<string, Trial> = {
  '200000-keys': deleteOf({ keys: 200_000 }),
  '256-mib': deleteOf({ keys: 256, valueBytes: MIB }),
  'both-limits': deleteOf(heaviest(STATE_LIMITS.deleteKeys)),
  'half-of-each': deleteOf(heaviest(STATE_LIMITS.deleteKeys / 2)),
  'long-keys': deleteOf({ keys: 60_000, keyBytes: 1024 }),
  async refused(kv) {
    await fill(kv, heaviest(STATE_LIMITS.deleteKeys + 1));
    return async () => {
      for (let tries = 0; tries < REFUSALS; tries++)
        await kv.delete({ prefix: PREFIX }).then(mustBeRefused, ignoreRefusal);
    };
  },
  async 'lease-of-100000'(kv) {
    const { id } = await kv.leases.grant({ ttlMs: 3_600_000 });
    await fill(kv, heaviest(STATE_LIMITS.leaseKeys, STATE_LIMITS.leaseWeightPerKey), id);
    return () => kv.leases.revoke(id);
  },
  async '50000-leases'(kv) {
    const endMs = performance.now() + LEASES_LEAD_MS;
    await inParallel(LEASES, IN_FLIGHT.keys, async (index) => {
      const id = BigInt(index + 1);
      await kv.execute({ type: 'grantLease', id, ttlMs: Math.max(0, Math.round(endMs - performance.now())) });
      await kv.execute(commands.put(`${PREFIX}${index}`, '', { lease: id }));
    });
    if (performance.now() > endMs) throw new Error('the leases began to end before all were granted');
    await sleep(endMs - performance.now());
    return async () => {
      while ((await kv.list({ prefix: PREFIX, limit: 1 }).toArray()).length > 0) await sleep(PROBE_PAUSE_MS);
    };
  },
};

export const deletes: Suite = {
  name: 'deletes',
  about: 'the largest deletes, and leases that end together: their time, their memory and the waits of others',
  rowNames: Object.keys(TRIALS),
  async run(context) {
    const rows: ({ name: string } & Figures)[] = [];
    for (const [name, trial] of Object.entries(TRIALS)) {
      if (context.options.only && !context.options.only.includes(name)) continue;
      remark(`deletes: ${name}`);
      const system = await StrongKv.start(STRONGKV, context);
      rows.push({ name, ...(await measure(system, trial).finally(() => system.stop())) });
    }
    const cells = rows.map(({ name, ...figures }) => [name, ...Object.values(figures).map(rounded)]);
    const headings = [
      'DELETE',
      'DONE ms',
      'CPU ms',
      'SWEPT ms',
      'SLOWEST PUT ms',
      'PEAK MiB BEFORE',
      'AFTER',
      'VIEW CHANGES',
    ];
    return { json: { rows }, lines: table([headings, ...cells]) };
  },
};

interface Figures {
  readonly doneMs: number;
  /** Of one replica, until then. */
  readonly cpuMs: number;
  readonly sweptMs: number;
  readonly slowestPutMs: number;
  /** The largest replica's own memory. */
  readonly peakBeforeMiB: number;
  readonly peakMiB: number;
  readonly viewChanges: number;
}

async function measure(system: StrongKv, trial: Trial): Promise<Figures> {
  const kv = await system.sdk();
  // Work is shared fairly between keys, and not between the clients of one key.
  const key = generateKeyFile();
  await kv.access.grant(key.publicKey, { role: 'write', prefix: 'probe' });
  const other = await system.sdk(undefined, key);
  const peak = (): number => peakOf(system.servers.map(({ peakMemory }) => peakMemory)).ownMiB;
  const step = await trial(kv);
  const before = { peakMiB: peak(), ...(await positionOf(other)) };

  const cpuMsNow = (): number => cpuUs(system.servers[0]?.pid ?? 0) / 1000;
  const [startMs, startCpuMs] = [performance.now(), cpuMsNow()];
  let isDone = false;
  const [done, { quietAtMs, slowestPutMs }] = await Promise.all([
    step()
      .then(() => ({ doneMs: performance.now() - startMs, cpuMs: cpuMsNow() - startCpuMs }))
      .finally(() => (isDone = true)),
    probeUntilQuiet(other, () => isDone),
  ]);
  await assertRunning(system.servers);
  const viewChanges = (await positionOf(other)).view - before.view;
  return {
    ...done,
    sweptMs: quietAtMs - startMs,
    slowestPutMs,
    peakBeforeMiB: before.peakMiB,
    peakMiB: peak(),
    viewChanges,
  };
}

async function probeUntilQuiet(
  kv: StoreClient,
  isDone: () => boolean,
): Promise<{ quietAtMs: number; slowestPutMs: number }> {
  let [slowestPutMs, quietAtMs, lastHeight] = [0, 0, 0];
  for (let quiet = 0; quiet < QUIET_PROBES; ) {
    const startMs = performance.now();
    await kv.put('probe', 'x');
    slowestPutMs = Math.max(slowestPutMs, performance.now() - startMs);
    await sleep(PROBE_PAUSE_MS);
    const { height } = await positionOf(kv);
    quiet = isDone() && height === lastHeight + 1 ? quiet + 1 : 0;
    if (quiet === 1) quietAtMs = startMs;
    lastHeight = height;
  }
  return { quietAtMs, slowestPutMs };
}

async function positionOf(kv: StoreClient): Promise<{ height: number; view: number }> {
  const replicas = (await kv.status()).replicas.filter((replica) => replica.up);
  return {
    height: Math.max(...replicas.map(({ height }) => height)),
    view: Math.max(...replicas.map(({ view }) => view)),
  };
}

function deleteOf(contents: Contents): Trial {
  return async (kv) => {
    await fill(kv, contents);
    return async () => {
      const { deleted } = await kv.delete({ prefix: PREFIX });
      if (deleted !== contents.keys) throw new Error(`${deleted} of ${contents.keys} keys were deleted`);
    };
  };
}

function fill(kv: StoreClient, { keys, keyBytes = 24, valueBytes = 32 }: Contents, lease?: string): Promise<void> {
  const value = new Uint8Array(valueBytes);
  const width = Math.min(IN_FLIGHT.keys, Math.ceil(IN_FLIGHT.bytes / (keyBytes + valueBytes)));
  return inParallel(keys, width, (index) => kv.put(utf8(`${PREFIX}${index}/`.padEnd(keyBytes, 'k')), value, { lease }));
}

async function inParallel(count: number, width: number, call: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < count) await call(next++);
  };
  await Promise.all(Array.from({ length: width }, work));
}

function mustBeRefused(): never {
  throw new Error('a delete over the limit was not refused');
}

function ignoreRefusal(error: unknown): void {
  if (!(error instanceof StrongKvError && error.reason === 'change-too-large')) throw error;
}
