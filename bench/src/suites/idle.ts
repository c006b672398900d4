// What a cluster costs while nobody calls it.
import { setTimeout as sleep } from 'node:timers/promises';
import { RandomData } from '@strongkv/load';
import { judge, reportOf } from '../comparison.js';
import type { Context, Suite } from '../context.js';
import type { Setup, System } from '../systems/system.js';
import { type Figure, onFastest, VALUE_BYTES, withSystem } from '../trial.js';
import { cpuUs } from '../usage.js';
import { assertRunning } from '../workspace.js';
import { BESIDE_ETCD, ETCD, STRONGKV } from './main.js';

const REPLICAS = 4;
/** V8 shrinks its heap once after work has stopped. That takes a tenth of a second, which would swamp a short run. */
const DEFAULT_DURATION_MS = 60_000;

export const idle: Suite = {
  name: 'idle',
  about: `the CPU time of ${REPLICAS} members with one silent client`,
  async run(context) {
    const { runs, side } = context.options;
    const figures = { strongkv: [] as Figure[], etcd: [] as Figure[] };
    const trial = (setup: Setup): Promise<Figure> => withSystem(setup, context, (each) => measureIdle(each, context));
    for (let run = 0; run < runs; run++) {
      for (const [name, setup] of [['strongkv', STRONGKV] as const, ['etcd', ETCD] as const]) {
        if (side && side !== name) continue;
        figures[name].push(await onFastest({ ...setup, replicas: REPLICAS }, '%', context, trial));
      }
    }
    const title = 'the busiest member, of a core';
    const rows = [judge({ name: 'idle', title, unit: '%', subject: figures.strongkv, baseline: figures.etcd })];
    return reportOf(rows, BESIDE_ETCD);
  },
};

async function measureIdle(system: System, { options }: Context): Promise<Figure> {
  const { servers } = system;
  const { key, value } = new RandomData(VALUE_BYTES).newPair();
  await (await system.connect()).put(key, value);
  const [before, startMs] = [servers.map(({ pid }) => cpuUs(pid)), performance.now()];
  await sleep(options.duration ?? DEFAULT_DURATION_MS);
  await assertRunning(servers);
  const usedUs = Math.max(...servers.map(({ pid }, index) => cpuUs(pid) - (before[index] ?? 0)));
  return { value: (100 * usedUs) / (1000 * (performance.now() - startMs)), flaws: [] };
}
