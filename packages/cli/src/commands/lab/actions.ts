import { writeFile } from 'node:fs/promises';
import {
  AgreementError,
  type AlgorithmName,
  type ComparisonOptions,
  compareAlgorithms,
  drawRun,
  findFailure,
  type LabOptions,
  type LabReport,
  runLab,
} from '@strongkv/agreement';
import { messageOf } from '@strongkv/wire';
import { print, remark } from '../../output/print.js';
import { UsageError } from '../../process/failure.js';
import { formatComparison, formatReport, holds } from './output.js';

export interface RunFlags extends LabOptions {
  readonly showFailure?: boolean;
  readonly svg?: string;
  readonly json?: boolean;
}

export interface CompareFlags extends Omit<ComparisonOptions, 'sizes' | 'algorithms'> {
  readonly algorithm?: AlgorithmName[];
  readonly n?: number[];
  readonly t?: number[];
  readonly json?: boolean;
}

const DEFAULT_SIZES = [4, 7, 10, 13];

export async function runOnce({ showFailure, svg, json, ...options }: RunFlags): Promise<void> {
  const run = withUsageErrors(() => (showFailure ? findFailure(options) : runLab(options)));
  if (svg !== undefined) {
    const drawing = withUsageErrors(() => drawRun(run));
    await save(svg, drawing);
  }
  await print({ json }, run.report, ...formatReport(run.report));
  if (!showFailure) requireSuccess([run.report]);
  else if (holds(run.report)) remark('No failing run was found. Try another --adversary, --seed or --traitors.');
}

export async function compareAll({ algorithm, n, t, json, ...shared }: CompareFlags): Promise<void> {
  const rows = withUsageErrors(() => compareAlgorithms({ ...shared, algorithms: algorithm, sizes: sizesOf(n, t) }));
  await print({ json }, rows, ...formatComparison(rows));
  requireSuccess(rows.filter((row) => 'agreement' in row));
}

function requireSuccess(reports: readonly LabReport[]): void {
  if (!reports.every(holds))
    throw new Error('an algorithm failed within its bounds, which is a bug: report this command');
}

function sizesOf(ns: number[] | undefined, ts: number[] | undefined): ComparisonOptions['sizes'] {
  if (!ts) return (ns ?? DEFAULT_SIZES).map((n) => ({ n, t: Math.floor((n - 1) / 3) }));
  return ts.flatMap((t) => (ns ?? [Math.max(2, 3 * t + 1)]).map((n) => ({ n, t })));
}

async function save(file: string, svg: string): Promise<void> {
  try {
    await writeFile(file, svg);
  } catch (cause) {
    throw new Error(`cannot write the drawing (${messageOf(cause)}): choose another --svg path`, { cause });
  }
}

/** All of the lab's input comes from the command line, so its refusals are usage errors. */
function withUsageErrors<Result>(work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof AgreementError)) throw error;
    const hint = error.code === 'OUT_OF_BOUNDS' ? ', or pass --show-failure to see it fail' : '';
    throw new UsageError(error.message.replace(/raise the limit$/, 'raise --max-messages') + hint);
  }
}
