// One cluster, measured when it holds a tenth of its keys and when it holds all.
import { remark, rounded } from '@strongkv/cli';
import { fill, gets, overwrites, RandomData } from '@strongkv/load';
import { describe, type Headings, judge } from '../comparison.js';
import type { Context, Suite } from '../context.js';
import type { System } from '../systems/system.js';
import { type Figure, measure, VALUE_BYTES, withSystem } from '../trial.js';
import { describeMemory, type Memory, peakOf } from '../usage.js';
import { GETS, PUTS, STRONGKV } from './main.js';

const DEFAULT_KEYS = 1_000_000;

/** Neither job adds keys, or the smaller store would not stay small. */
const JOBS = [
  { ...PUTS, title: 'puts to existing keys, 512 in flight', callOf: overwrites },
  { ...GETS, callOf: gets },
];

interface Stage {
  readonly keys: number;
  readonly figures: Readonly<Record<string, Figure>>;
  /** The peak memory of the largest replica since it started. */
  readonly peak: Memory;
}

export const keys: Suite = {
  name: 'keys',
  about: 'a store of 1,000,000 keys (or --keys) beside one of a tenth as many',
  rowNames: JOBS.map(({ name }) => name),
  async run(context) {
    const { keys: many = DEFAULT_KEYS, runs, only } = context.options;
    const few = Math.floor(many / 10);
    const jobs = JOBS.filter(({ name }) => only?.includes(name) ?? true);
    const [small, large]: [Stage[], Stage[]] = [[], []];
    while (large.length < runs) {
      await withSystem(STRONGKV, context, async (system) => {
        const data = new RandomData(VALUE_BYTES);
        // This pass does not count, or the smaller store would be measured with colder code than the larger.
        await grow(system, data, { from: 0, keys: few }, jobs, context);
        small.push(await grow(system, data, { from: few, keys: few }, jobs, context));
        large.push(await grow(system, data, { from: few, keys: many }, jobs, context));
      });
    }
    const rows = jobs.map(({ name, title, work }) => {
      const figuresOf = (stages: Stage[]): Figure[] => stages.flatMap(({ figures }) => figures[name] ?? []);
      const [subject, baseline] = [figuresOf(large), figuresOf(small)];
      return judge({ name, title, unit: work.unit, subject, baseline });
    });
    const sides: Headings = [`${rounded(many)} keys`, `${rounded(few)} keys`];
    const memory = [...small, ...large].map(({ keys, peak }) => ({ keys, peak }));
    return { json: { sides, rows, memory }, lines: [...describe(rows, sides), '', ...memory.map(describePeak)] };
  },
};

async function grow(
  system: System,
  data: RandomData,
  plan: { from: number; keys: number },
  jobs: typeof JOBS,
  context: Context,
): Promise<Stage> {
  remark(`keys: ${plan.from < plan.keys ? 'filling to' : 'again at'} ${rounded(plan.keys)}`);
  await fill(await system.connect(), data, plan);
  const figures: Record<string, Figure> = {};
  for (const { name, work, callOf } of jobs)
    figures[name] = await measure(system, callOf(data, plan.keys), work, context);
  return { keys: plan.keys, figures, peak: peakOf(system.servers.map(({ peakMemory }) => peakMemory)) };
}

function describePeak({ keys, peak }: Omit<Stage, 'figures'>): string {
  return `peak memory at ${rounded(keys)} keys: ${describeMemory(peak)}`;
}
