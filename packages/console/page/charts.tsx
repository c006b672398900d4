// Rate and latency over the last minute.
import type { JSX } from 'preact';
import type { Live, Sample } from '../src/api-types.js';
import { Panel } from './components.js';
import { figure } from './format.js';

interface Series {
  readonly field: Exclude<keyof Sample, 'atMs'>;
  readonly unit: string;
}

type Point = readonly [x: number, y: number];

const RATE = [
  { field: 'writesPerSecond', unit: 'writes/s' },
  { field: 'blocksPerSecond', unit: 'blocks/s' },
] as const;
const LATENCY = [
  { field: 'meanMs', unit: 'ms mean' },
  { field: 'slowestMs', unit: 'ms slowest' },
] as const;
/** The drawing is this wide and high, and is stretched to fit. */
const SIDE = 100;

export function Charts({ live }: { live: Live }): JSX.Element {
  return (
    <div class="charts">
      <Chart title="Rate" series={RATE} live={live} />
      <Chart title="Latency of a block" series={LATENCY} live={live} />
    </div>
  );
}

function Chart({ title, series, live }: { title: string; series: readonly [Series, Series]; live: Live }): JSX.Element {
  const { samples, chartMs } = live;
  const most = Math.max(0, ...series.flatMap(({ field }) => samples.map((sample) => sample[field] ?? 0)));
  const top = roundedUp(most);
  const [main = [], other = []] = series.map(({ field }) => runsOf(samples, field, chartMs, top));
  const legend = (
    <ul class="legend">
      {series.map(({ field, unit }) => (
        <li key={field}>
          <b>{figure(samples.at(-1)?.[field])}</b> {unit}
        </li>
      ))}
    </ul>
  );
  return (
    <Panel title={title} aside={legend}>
      <div class="chart">
        <div class="y-axis" aria-hidden="true">
          {[top, top / 2, 0].map((tick) => (
            <span key={tick}>{figure(tick)}</span>
          ))}
        </div>
        <svg
          viewBox={`0 0 ${SIDE} ${SIDE}`}
          preserveAspectRatio="none"
          role="img"
          aria-label={`At most ${figure(most)}`}
        >
          <path class="grid" d={[0, SIDE / 2, SIDE].map((y) => `M0 ${y}H${SIDE}`).join('')} />
          <path class="area" d={main.map((run) => `${lineOf(run)}V${SIDE}H${run[0]?.[0]}Z`).join('')} />
          <path class="other" d={other.map(lineOf).join('')} />
          <path class="main" d={main.map(lineOf).join('')} />
        </svg>
        {most === 0 && <span class="idle">No new blocks</span>}
        <div class="x-axis" aria-hidden="true">
          <span>{chartMs / 1000} s ago</span>
          <span>now</span>
        </div>
      </div>
    </Panel>
  );
}

/** Rounds up to a number whose half is round too. */
function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(10, value)));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** A sample without a figure breaks the line. */
function runsOf(samples: readonly Sample[], field: Series['field'], chartMs: number, top: number): Point[][] {
  const endMs = samples.at(-1)?.atMs ?? 0;
  const runs: Point[][] = [[]];
  for (const { atMs, [field]: value } of samples) {
    if (value === null) runs.push([]);
    else runs.at(-1)?.push([SIDE * (1 - (endMs - atMs) / chartMs), SIDE * (1 - value / top)]);
  }
  return runs.filter((run) => run.length > 0);
}

/** The last step has no length, and makes a lone point show as a dot. */
function lineOf(run: readonly Point[]): string {
  return `M${run.map((point) => point.join(' ')).join('L')}h0`;
}
