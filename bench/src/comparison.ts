// A table whose rows give the same work to two setups, one right after the other.
import { remark, rounded, table } from '@strongkv/cli';
import type { Context, Report, Suite } from './context.js';
import { median } from './statistics.js';
import type { Setup } from './systems/system.js';
import { type Figure, onFastest, runTrial, type Work } from './trial.js';

export type Unit = Work['unit'] | '%';

export interface Row {
  readonly name: string;
  readonly title: string;
  readonly work: Work;
  readonly subject: Setup;
  readonly baseline: Setup;
}

/** Each side has one figure for each run, or none if that side was left out. */
export interface RowFigures extends Pick<Row, 'name' | 'title'> {
  readonly unit: Unit;
  readonly subject: Figure[];
  readonly baseline: Figure[];
}

export interface RowResult extends RowFigures {
  readonly ratios: readonly number[];
  /** The median of the ratios. */
  readonly ratio: number | undefined;
}

export type Headings = readonly [subject: string, baseline: string];
const SIDES = ['subject', 'baseline'] as const;

export function comparison(name: string, about: string, headings: Headings, rows: readonly Row[]): Suite {
  return {
    name,
    about,
    rowNames: rows.map((row) => row.name),
    run: async (context) => reportOf(await compare(rows, headings, context), headings),
  };
}

export function reportOf(results: readonly RowResult[], headings: Headings): Report {
  return { json: { sides: headings, rows: results }, lines: describe(results, headings) };
}

export async function compare(all: readonly Row[], headings: Headings, context: Context): Promise<RowResult[]> {
  const { only, side: onlySide, runs } = context.options;
  const rows = all
    .filter(({ name }) => only?.includes(name) ?? true)
    .map((row) => ({ row, subject: [] as Figure[], baseline: [] as Figure[] }));
  for (let run = 1; run <= runs; run++) {
    // Rows that have a baseline in common share its figure.
    const figures = new Map<string, Figure>();
    for (const { row, ...taken } of rows) {
      for (const [index, side] of SIDES.entries()) {
        const setup = row[side];
        if (onlySide && (setup.system === 'etcd') !== (onlySide === 'etcd')) continue;
        const key = JSON.stringify([setup, row.work]);
        const label = `${context.label}.${row.name}${side === 'baseline' ? '.baseline' : ''}`;
        const trial = (each: Setup): Promise<Figure> => runTrial(each, row.work, { ...context, label });
        const figure = figures.get(key) ?? (await onFastest(setup, row.work.unit, { ...context, label }, trial));
        figures.set(key, figure);
        taken[side].push(figure);
        remark(
          `${context.label}, run ${run} of ${runs}, ${row.name}, ${headings[index]}: ${withUnit(figure.value, row.work.unit)}`,
        );
      }
    }
  }
  return rows.map(({ row: { name, title, work }, subject, baseline }) =>
    judge({ name, title, unit: work.unit, subject, baseline }),
  );
}

export function judge(measured: RowFigures): RowResult {
  const { subject, baseline } = measured;
  const ratios = subject.flatMap(({ value }, run) => (baseline[run] ? [value / baseline[run].value] : []));
  return { ...measured, ratios, ratio: ratios.length > 0 ? median(ratios) : undefined };
}

export const formatRatio = (ratio: number): string => `${ratio.toFixed(ratio < 0.1 ? 3 : 2)}x`;

function withUnit(value: number, unit: Unit): string {
  return `${rounded(value)}${unit === '/s' ? '' : ' '}${unit}`;
}

/** The median of the runs, or a dash. */
function cell(figures: readonly Figure[], pick: (figure: Figure) => number | undefined, show = rounded): string {
  const values = figures.flatMap((figure) => pick(figure) ?? []);
  return values.length > 0 ? show(median(values)) : '-';
}

export function valueCell(figures: readonly Figure[], unit: Unit): string {
  const show = (value: number): string => withUnit(value, unit);
  return cell(figures, ({ value }) => value, show);
}

export function describe(results: readonly RowResult[], headings: Headings): string[] {
  const hasRuns = results.some(({ ratios }) => ratios.length > 1);
  const figures = results.map((result) => {
    const { title, unit, ratio, ratios } = result;
    return [
      title,
      ...SIDES.map((side) => valueCell(result[side], unit)),
      ratio === undefined ? '-' : formatRatio(ratio),
      ...(hasRuns ? [ratios.map(formatRatio).join(' ')] : []),
    ];
  });
  const flaws = results.flatMap((result) =>
    SIDES.flatMap((side, index) =>
      result[side].flatMap(({ flaws }) => flaws.map((flaw) => `! ${result.name}, ${headings[index]}: ${flaw}`)),
    ),
  );
  const head = ['WORK', ...headings, 'RATIO', ...(hasRuns ? ['EACH RUN'] : [])];
  return [...table([head, ...figures]), ...flaws, ...costs(results, headings)];
}

function costs(results: readonly RowResult[], headings: Headings): string[] {
  const rows = results.flatMap((result) =>
    SIDES.flatMap((side, index) => {
      const figures = result[side].filter(({ load }) => load);
      if (figures.length === 0) return [];
      const cells = [
        cell(figures, ({ cpuUs }) => cpuUs?.servers),
        cell(figures, ({ cpuUs }) => cpuUs?.load),
        cell(figures, ({ loadCores }) => loadCores),
        cell(figures, ({ load }) => load?.latencyMs?.p50),
        cell(figures, ({ load }) => load?.latencyMs?.p99),
        cell(figures, ({ peakMemory }) => peakMemory?.residentMiB),
      ];
      return [[result.name, headings[index] ?? '', ...cells]];
    }),
  );
  const head = [
    'ROW',
    'SIDE',
    'SERVERS CPU µs/key',
    'LOAD CPU µs/key',
    'LOAD CORES',
    'p50 ms',
    'p99 ms',
    'LARGEST SERVER MiB',
  ];
  return rows.length > 0 ? ['', ...table([head, ...rows])] : [];
}
