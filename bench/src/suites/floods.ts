// One key floods in many ways. Another's puts, a lease's renewals and the flooder's revocation should hardly notice.
import { setTimeout as sleep } from 'node:timers/promises';
import { ClientFlood, commands, FLOOD_PREFIX, type Flood } from '@strongkv/chaos';
import { remark, rounded, table } from '@strongkv/cli';
import { connect, type StoreClient } from '@strongkv/client';
import { fill, RandomData, sdkTarget } from '@strongkv/load';
import { type Command, fromKeyFile, generateKeyFile, type KeyFile, utf8 } from '@strongkv/wire';
import type { Context, Suite } from '../context.js';
import { StrongKv } from '../systems/strongkv.js';
import { assertRunning } from '../workspace.js';
import { STRONGKV } from './main.js';

const REPLICAS = 4;
const DEFAULT_DURATION_MS = 8000;
/** Three counts of these are more than one command may read. */
const KEYS = 10_000;
const WATCHES = 5000;
const MIB = 1024 * 1024;

const { get, put, txn } = commands;
const ALL = [`${FLOOD_PREFIX}k`, `${FLOOD_PREFIX}l`] as const;
const LARGE_KEY = `${FLOOD_PREFIX}large`;
const SCANS = txn([], Array(5).fill(get(ALL, { countOnly: true })));
const SORTS = [get(ALL, { sortBy: 'BY_VALUE', limit: 1 }), SCANS];

const times = (count: number, commands: readonly Command[], ordered = true): Flood['requests'] =>
  Array(count).fill({ commands, ordered });

/** The sender is the first member. */
const FLOODS: Record<string, Flood | 'watches'> = {
  none: { requests: [] },
  'ordered-scans': { requests: times(5, [SCANS]) },
  'unordered-scans': { requests: times(5, [SCANS], false) },
  'both-scans': { requests: [...times(3, SORTS), ...times(3, SORTS, false)] },
  'scans-past-sender': { requests: times(5, [SCANS]), spared: 0 },
  'large-gets': { requests: [...times(5, [get(LARGE_KEY)]), ...times(5, [get(LARGE_KEY)], false)] },
  'small-puts': { requests: times(50, [put(`${FLOOD_PREFIX}small`, 'x')]) },
  'large-puts': { requests: times(1, [put(LARGE_KEY, 'x'.repeat(MIB))]) },
  renewals: { requests: times(2, Array(1024).fill({ type: 'renewLease', id: 1n })) },
  watches: 'watches',
};

interface Figures {
  readonly name: string;
  readonly puts: number;
  readonly slowestPutMs: number;
  readonly slowestRenewalMs: number;
  readonly revocationMs: number;
  readonly viewChanges: number;
}

export const floods: Suite = {
  name: 'floods',
  about: `the waits of other keys while one floods ${REPLICAS} replicas`,
  rowNames: Object.keys(FLOODS),
  async run(context) {
    const rows: Figures[] = [];
    for (const [name, flood] of Object.entries(FLOODS)) {
      if (context.options.only && !context.options.only.includes(name)) continue;
      remark(`floods: ${name}`);
      const system = await StrongKv.start({ ...STRONGKV, replicas: REPLICAS }, context);
      rows.push({ name, ...(await measure(system, flood, context).finally(() => system.stop())) });
    }
    const cells = rows.map(({ name, ...figures }) => [name, ...Object.values(figures).map(rounded)]);
    const headings = ['FLOOD', 'PUTS', 'SLOWEST PUT ms', 'SLOWEST RENEWAL ms', 'REVOCATION ms', 'VIEW CHANGES'];
    return { json: { rows }, lines: table([headings, ...cells]) };
  },
};

async function measure(
  system: StrongKv,
  flood: Flood | 'watches',
  { options }: Context,
): Promise<Omit<Figures, 'name'>> {
  const admin = await system.sdk();
  const key = generateKeyFile();
  await admin.access.grant(key.publicKey, { role: 'write', prefix: FLOOD_PREFIX });
  await fill(sdkTarget(admin), new RandomData(32, utf8(ALL[0])), { keys: KEYS });
  await admin.put(LARGE_KEY, new Uint8Array(MIB));
  const lease = await admin.leases.grant({ ttlMs: 600_000 });
  const viewBefore = await viewOf(admin);

  const stop = new AbortController();
  const flooding =
    flood === 'watches'
      ? watchAgainAndAgain(system, key, stop.signal)
      : new ClientFlood(admin.cluster, fromKeyFile(key, 'the key')).run(stop.signal, flood);
  try {
    const endMs = performance.now() + (options.duration ?? DEFAULT_DURATION_MS);
    const [puts, renewals] = await Promise.all([
      repeat(() => admin.put('probe', 'x'), endMs),
      repeat(() => lease.renew(), endMs),
    ]);
    const revocationMs = await timed(() => admin.access.revoke(key.publicKey));
    await assertRunning(system.servers);
    const slowest = { slowestPutMs: Math.max(...puts), slowestRenewalMs: Math.max(...renewals) };
    return { puts: puts.length, ...slowest, revocationMs, viewChanges: (await viewOf(admin)) - viewBefore };
  } finally {
    stop.abort();
    await flooding;
  }
}

/** Each searches the whole history for a key that was never written. */
async function watchAgainAndAgain(system: StrongKv, key: KeyFile, signal: AbortSignal): Promise<void> {
  const kv = await connect({ cluster: system.files.clusterFile, key });
  for (let count = 0; !signal.aborted; count++) {
    const watch = count < WATCHES ? kv.watch({ key: `${FLOOD_PREFIX}w${count}`, fromRevision: 1 }) : undefined;
    watch?.[Symbol.asyncIterator]()
      .next()
      .catch(() => {});
    if (count % 50 === 0) await sleep(10);
  }
  await kv.close();
}

async function timed(call: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await call();
  return performance.now() - startMs;
}

async function repeat(call: () => Promise<unknown>, endMs: number): Promise<number[]> {
  const timesMs: number[] = [];
  while (performance.now() < endMs) timesMs.push(await timed(call));
  return timesMs;
}

async function viewOf(kv: StoreClient): Promise<number> {
  return Math.max(...(await kv.status()).replicas.map((replica) => (replica.up ? replica.view : 0)));
}
