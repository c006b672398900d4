// What paging, counting and watching cost the servers, at the gateway and at etcd.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { remark, rounded } from '@strongkv/cli';
import { describe, judge } from '../comparison.js';
import type { Context, Suite } from '../context.js';
import { sum } from '../statistics.js';
import { EtcdCalls } from '../systems/etcd-calls.js';
import type { Setup, System } from '../systems/system.js';
import { type Figure, onFastest, withSystem } from '../trial.js';
import { cpuUs } from '../usage.js';
import { assertRunning } from '../workspace.js';
import { ETCD, STRONGKV } from './main.js';

const DEFAULT_KEYS = 50_000;
const VALUE_BYTES = 1024;
const TXN_PUTS = 100;
const PAGE_KEYS = 500;
const WATCHES = 300;
const EVENTS = 200;
/** CPU time is counted in ticks of 10 ms, so cheap work is repeated, and its mean given. */
const REPEATS = 200;
/** The servers are quiet when they use less than a twentieth of a core for so long. */
const QUIET_MS = 400;
const QUIET_TRIES = 10;
const SIDES = ['gateway', 'etcd'] as const;
const GATEWAY: Setup = { ...STRONGKV, system: 'gateway' };
const ALL = { key: Buffer.from('keys/'), rangeEnd: Buffer.from('keys0') };

const keyOf = (index: number): Buffer => Buffer.from(`keys/${String(index).padStart(9, '0')}`);

/** Gives the servers' CPU time for the work, in milliseconds. */
type Meter = (work: () => Promise<unknown>, repeats?: number) => Promise<number>;

interface Group {
  readonly name: string;
  /** Of its rows, in the order of the figures that `run` gives. */
  titles(keys: number): string[];
  run(etcd: EtcdCalls, measure: Meter, keys: number): Promise<number[]>;
}

const GROUPS: readonly Group[] = [
  {
    name: 'ranges',
    titles: (keys) => [
      `paging ${rounded(keys)} keys of 1 KiB by ${PAGE_KEYS}`,
      'counting them again',
      'a put, and then a count',
      'a put, and then a transaction that reads the first',
      'the first count of a range',
    ],
    async run(etcd, measure, keys) {
      await fill(etcd, keys);
      const afterPut = (read: () => Promise<unknown>) => () => etcd.call('KV/Put', { key: keyOf(0) }).then(read);
      const first = { success: [{ requestRange: { ...ALL, limit: 1 } }] };
      let end = 0;
      const newRange = () => ({ ...ALL, rangeEnd: keyOf(keys + end++) });
      return [
        await measure(() => readPages(etcd, keys)),
        await measure(() => count(etcd, ALL, keys), REPEATS),
        await measure(
          afterPut(() => count(etcd, ALL, keys)),
          REPEATS,
        ),
        await measure(
          afterPut(() => etcd.call('KV/Txn', first)),
          REPEATS,
        ),
        await measure(() => count(etcd, newRange(), keys), 3),
      ];
    },
  },
  watchGroup('watches', 'of one range', () => ALL, WATCHES),
  watchGroup('key-watches', 'of a key each', (index) => ({ key: keyOf(index) }), 1),
];

export const gatewayReads: Suite = {
  name: 'gateway-reads',
  about: "the servers' CPU time for paging, counting and watching, at the gateway and at etcd",
  rowNames: GROUPS.map(({ name }) => name),
  async run(context) {
    const { keys = DEFAULT_KEYS, only, side, runs } = context.options;
    const rows = [];
    for (const group of GROUPS.filter(({ name }) => only?.includes(name) ?? true)) {
      const own = { ...context, label: `gateway-reads.${group.name}` };
      const [subject, baseline]: [Figure[][], Figure[][]] = [[], []];
      for (let run = 1; run <= runs; run++) {
        remark(`gateway-reads, run ${run} of ${runs}, ${group.name}`);
        if (side !== 'etcd') subject.push(await trial(group, GATEWAY, keys, own));
        if (side !== 'strongkv') baseline.push(await onEtcd(group, keys, own));
      }
      for (const [row, title] of group.titles(keys).entries()) {
        const column = (figures: Figure[][]): Figure[] => figures.flatMap((each) => each[row] ?? []);
        rows.push(judge({ name: group.name, title, unit: 'ms', subject: column(subject), baseline: column(baseline) }));
      }
    }
    return { json: { sides: SIDES, rows }, lines: describe(rows, SIDES) };
  },
};

/** For each row, the figure of the etcd that is best at it. */
async function onEtcd(group: Group, keys: number, context: Context): Promise<Figure[]> {
  const byFile = new Map<string | undefined, Figure[]>();
  for (const etcdFile of context.options.etcd)
    byFile.set(etcdFile, await trial(group, { ...ETCD, etcdFile }, keys, context));
  const figureOf =
    (row: number) =>
    async ({ etcdFile }: Setup) =>
      byFile.get(etcdFile)?.[row] ?? { value: Number.NaN, flaws: [] };
  return Promise.all(
    group.titles(keys).map((title, row) => onFastest(ETCD, 'ms', { ...context, label: title }, figureOf(row))),
  );
}

function trial(group: Group, setup: Setup, keys: number, context: Context): Promise<Figure[]> {
  return withSystem(setup, context, async (system) => {
    const etcd = await EtcdCalls.open(system.etcdAddress ?? '');
    const values = await group.run(etcd, meterOf(system), keys).finally(() => etcd.close());
    await assertRunning(system.servers);
    return values.map((value) => ({ value, flaws: [] }));
  });
}

function meterOf({ servers }: System): Meter {
  const cpuMs = (): number => sum(servers.map(({ pid }) => cpuUs(pid))) / 1000;
  return async (work, repeats = 1) => {
    // What earlier work has left to do, such as compacting files, is not this work's cost.
    for (let [tries, earlier] = [0, -Infinity]; tries < QUIET_TRIES && cpuMs() - earlier > QUIET_MS / 20; tries++) {
      earlier = cpuMs();
      await sleep(QUIET_MS);
    }
    const before = cpuMs();
    for (let done = 0; done < repeats; done++) await work();
    return (cpuMs() - before) / repeats;
  };
}

async function fill(etcd: EtcdCalls, keys: number): Promise<void> {
  let next = 0;
  const putOne = () => ({ requestPut: { key: keyOf(next++), value: randomBytes(VALUE_BYTES) } });
  const work = async (): Promise<void> => {
    while (next < keys)
      await etcd.call('KV/Txn', { success: Array.from({ length: Math.min(TXN_PUTS, keys - next) }, putOne) });
  };
  await Promise.all(Array.from({ length: 8 }, work));
}

/** As Kubernetes does: at the revision of the first page, and from just after the last key. */
async function readPages(etcd: EtcdCalls, keys: number): Promise<void> {
  for (let [read, key, revision] = [0, ALL.key, 0n]; read < keys; ) {
    const { header, kvs, count } = await etcd.call('KV/Range', { ...ALL, key, revision, limit: PAGE_KEYS });
    const last = kvs.at(-1);
    if (!last || Number(count) !== keys - read) throw new Error(`a page counts ${count} keys, of ${keys - read}`);
    [read, key, revision] = [read + kvs.length, Buffer.concat([last.key, Buffer.of(0)]), revision || header.revision];
  }
}

async function count(etcd: EtcdCalls, range: object, keys: number): Promise<void> {
  const { count } = await etcd.call('KV/Range', { ...range, countOnly: true });
  if (Number(count) !== keys) throw new Error(`${count} keys were counted, of ${keys}`);
}

/** The watches are on one stream, and each is opened when the last is confirmed, as Go's client does it. */
function watchGroup(name: string, kind: string, rangeOf: (index: number) => object, eventsPerPut: number): Group {
  return {
    name,
    titles: () => [`opening ${WATCHES} watches ${kind}`, `${EVENTS} puts in turn, delivered to them`],
    async run(etcd, measure) {
      const ids: bigint[] = [];
      let [awaited, wake] = [0, (): void => {}];
      const send = etcd.stream('Watch/Watch', ({ created, canceled, watchId, events }) => {
        if (created) ids.push(watchId);
        awaited -= created || canceled ? 1 : events.length;
        if (awaited === 0) wake();
      });
      const expecting = (responses: number, act: () => unknown): Promise<unknown> => {
        awaited = responses;
        return Promise.all([new Promise<void>((resolve) => (wake = resolve)), act()]);
      };
      const open = async (): Promise<void> => {
        for (let index = 0; index < WATCHES; index++) await expecting(1, () => send({ createRequest: rangeOf(index) }));
      };
      const deliver = async (): Promise<void> => {
        for (let index = 0; index < EVENTS; index++) {
          await expecting(eventsPerPut, () => etcd.call('KV/Put', { key: keyOf(index), value: randomBytes(256) }));
        }
      };
      const round = async (): Promise<number[]> => {
        const figures = [await measure(open), await measure(deliver)];
        await expecting(WATCHES, () => ids.splice(0).map((watchId) => send({ cancelRequest: { watchId } })));
        return figures;
      };
      // The first rounds are a warm-up.
      const rounds: number[][] = [];
      while (rounds.length < 6) rounds.push(await round());
      return [0, 1].map((row) => sum(rounds.slice(2).map((figures) => figures[row] ?? 0)) / 4);
    },
  };
}
