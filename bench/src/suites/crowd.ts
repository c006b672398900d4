// Many contenders who come at once for one lock, or one election, and each let go as soon as they have it.
import { setTimeout as sleep } from 'node:timers/promises';
import { remark, rounded, table } from '@strongkv/cli';
import { CLIENT_LIMITS } from '@strongkv/client';
import { messageOf } from '@strongkv/wire';
import { describe, judge } from '../comparison.js';
import type { Context, Suite } from '../context.js';
import { median, sum } from '../statistics.js';
import { EtcdRecipes, type Turn } from '../systems/etcd-recipes.js';
import { StrongKv } from '../systems/strongkv.js';
import type { Setup, System } from '../systems/system.js';
import { type Figure, onFastest, withSystem } from '../trial.js';
import { cpuUs } from '../usage.js';
import { assertRunning } from '../workspace.js';
import { BESIDE_ETCD, ETCD, STRONGKV } from './main.js';

const DEFAULT_CONTENDERS = 1000;
const CLIENTS = 10;
/** A crowd in which nobody is served for this long is stuck. */
const STUCK_MS = 60_000;

interface Job {
  readonly name: string;
  readonly title: string;
  readonly setup: Setup;
  /** Of the contenders. */
  readonly share: number;
  /** A candidate's. Without one, it is a lock. */
  readonly value?: string;
}

const JOBS: readonly Job[] = [
  { name: 'few', title: 'a lock', setup: STRONGKV, share: 0.1 },
  { name: 'lock', title: 'a lock', setup: STRONGKV, share: 1 },
  { name: 'election', title: 'an election', setup: STRONGKV, share: 1, value: 'candidate' },
  { name: 'recipe', title: "etcd's lock through the gateway", setup: { ...STRONGKV, system: 'gateway' }, share: 1 },
];

interface Contender {
  waitForTurn(name: string, value?: string): Promise<Turn>;
  close(): Promise<void>;
}

export const crowd: Suite = {
  name: 'crowd',
  about: `the time for each of 1,000 contenders (or --keys) on ${CLIENTS} clients`,
  rowNames: JOBS.map(({ name }) => name),
  async run(context) {
    const { keys = DEFAULT_CONTENDERS, only, side, runs } = context.options;
    const measured = [];
    for (const job of JOBS.filter(({ name }) => only?.includes(name) ?? true)) {
      const count = Math.ceil(keys * job.share);
      const [subject, baseline]: [Figure[], Figure[]] = [[], []];
      const trial = (setup: Setup): Promise<Figure> =>
        withSystem(setup, { ...context, label: `crowd.${job.name}` }, (system) => measure(system, job, count, context));
      for (let run = 1; run <= runs; run++) {
        remark(`crowd, run ${run} of ${runs}, ${job.name}`);
        if (side !== 'etcd') subject.push(await trial(job.setup));
        if (side !== 'strongkv') baseline.push(await onFastest(ETCD, 'ms', context, trial));
      }
      const title = `${job.title}, ${rounded(count)} contenders`;
      measured.push(judge({ name: job.name, title, unit: 'ms', subject, baseline }));
    }
    const costs = measured.flatMap(({ name, subject, baseline }) =>
      [subject, baseline].flatMap((figures, index) =>
        figures.length > 0 ? [[name, BESIDE_ETCD[index] ?? '', ...costsOf(figures)]] : [],
      ),
    );
    const head = ['ROW', 'SIDE', 'SERVERS CPU ms/contender', 'CLIENTS CPU ms/contender'];
    const lines = [...describe(measured, BESIDE_ETCD), '', ...table([head, ...costs])];
    return { json: { sides: BESIDE_ETCD, rows: measured }, lines };
  },
};

function costsOf(figures: readonly Figure[]): string[] {
  const parts = ['servers', 'load'] as const;
  return parts.map((part) => rounded(median(figures.map((figure) => (figure.cpuUs?.[part] ?? 0) / 1000))));
}

/** Warms up with a crowd of one contender for each client, again and again. */
async function measure(system: System, { value }: Job, count: number, { options }: Context): Promise<Figure> {
  const clients = await Promise.all(Array.from({ length: CLIENTS }, () => contenderOn(system)));
  try {
    for (const endMs = performance.now() + options.warmUp; performance.now() < endMs; ) {
      await serve(clients, CLIENTS, 'warm-up', value);
    }
    const pids = [process.pid, ...system.servers.map(({ pid }) => pid)];
    const [before, startMs] = [pids.map(cpuUs), performance.now()];
    const flaws = await serve(clients, count, 'crowd', value);
    const elapsedMs = performance.now() - startMs;
    await assertRunning(system.servers);
    const [load = 0, ...eachServer] = pids.map((pid, index) => (cpuUs(pid) - (before[index] ?? 0)) / count);
    return { value: elapsedMs / count, flaws, cpuUs: { servers: sum(eachServer), eachServer, load } };
  } finally {
    await Promise.all(clients.map((client) => client.close()));
  }
}

async function contenderOn(system: System): Promise<Contender> {
  if (system.etcdAddress !== undefined) return EtcdRecipes.open(system.etcdAddress, CLIENT_LIMITS.lockTtlMs);
  if (!(system instanceof StrongKv)) throw new Error("a system speaks etcd's API or the SDK's");
  const kv = await system.sdk();
  return {
    async waitForTurn(name, value) {
      if (value === undefined) return kv.lock(name);
      const { token, resign } = await kv.election(name).campaign(value);
      return { token, release: resign };
    },
    close: () => kv.close(),
  };
}

/** Gives what went wrong. */
async function serve(clients: readonly Contender[], count: number, name: string, value?: string): Promise<string[]> {
  const tokens: number[] = [];
  const errors: unknown[] = [];
  const turns = Array.from({ length: count }, (_, index) =>
    clients[index % clients.length]
      ?.waitForTurn(name, value)
      .then((turn) => {
        tokens.push(turn.token);
        return turn.release();
      })
      .catch((error: unknown) => errors.push(error)),
  );
  const finished = Promise.all(turns).then(() => true);
  for (let served = 0; !(await Promise.race([finished, sleep(STUCK_MS, false, { ref: false })])); ) {
    if (tokens.length === served) throw new Error(`the crowd is stuck, with ${served} of ${count} served`);
    served = tokens.length;
  }
  const flaws = errors.length > 0 ? [`${errors.length} contenders failed (${messageOf(errors[0])})`] : [];
  return tokens.some((token, index) => token <= (tokens[index - 1] ?? 0)) ? [...flaws, 'served out of order'] : flaws;
}
