// Many runs, spread over processes. Which process runs a seed makes no difference to it.
import { fork } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { compiledModule } from '../dist-url.js';
import type { ScenarioOptions } from './scenarios/scenario.js';
import type { Counts, RunResult } from './simulation.js';

/** A new process takes a second to warm up, which fewer runs than this do not repay. */
const RUNS_PER_WORKER = 50;

export interface CampaignOptions extends ScenarioOptions {
  readonly seed: number;
  readonly runs: number;
  readonly jobs?: number | undefined;
  /** The name of a deliberate break to run with. */
  readonly mutant?: string | undefined;
  readonly onProgress?: (runsDone: number) => void;
}

/** What a worker is asked: every `stride`-th seed from `seed` up to, but without, `end`. */
export interface Assignment extends ScenarioOptions {
  readonly seed: number;
  readonly stride: number;
  readonly end: number;
  readonly mutant: string | undefined;
}

export interface CampaignResult {
  runs: number;
  /** Runs by cluster size and promise, such as "n=3 bounded-delay". */
  readonly mix: Record<string, number>;
  readonly counts: Partial<Counts>;
  /** The campaign ends with the first that is found. */
  failure: RunResult | undefined;
}

export async function runCampaign(options: CampaignOptions): Promise<CampaignResult> {
  const { seed, runs, replicas, promise, checkpoints, fixed, mutant, jobs = availableParallelism() } = options;
  const stride = Math.min(jobs, Math.ceil(runs / RUNS_PER_WORKER));
  const result: CampaignResult = { runs: 0, mix: {}, counts: {}, failure: undefined };
  const finished = new AbortController();
  const onRun = (run: RunResult): void => {
    if (finished.signal.aborted) return;
    add(result, run);
    options.onProgress?.(result.runs);
    if (run.violation) finished.abort();
  };
  try {
    await Promise.all(
      Array.from({ length: stride }, (_, offset) =>
        runWorker(
          { seed: seed + offset, stride, end: seed + runs, replicas, promise, checkpoints, fixed, mutant },
          onRun,
          finished.signal,
        ),
      ),
    );
  } finally {
    finished.abort();
  }
  return result;
}

function add(result: CampaignResult, run: RunResult): void {
  const kind = `n=${run.scenario.replicas} ${run.scenario.promise}`;
  result.runs++;
  result.mix[kind] = (result.mix[kind] ?? 0) + 1;
  for (const name of Object.keys(run.counts) as (keyof Counts)[]) {
    result.counts[name] = (result.counts[name] ?? 0) + run.counts[name];
  }
  if (run.violation) result.failure = run;
}

function runWorker(assignment: Assignment, onRun: (run: RunResult) => void, signal: AbortSignal): Promise<void> {
  const script = compiledModule('chaos/src/simulator/worker.js');
  const worker = fork(script, [JSON.stringify(assignment)], { signal, execArgv: ['--max-semi-space-size=64'] });
  worker.on('message', (run) => onRun(run as RunResult));
  return new Promise((resolve, reject) => {
    worker.on('error', (error) => signal.aborted || reject(error));
    worker.on('close', (status) => {
      if (status === 0 || signal.aborted) resolve();
      else reject(new Error(`a simulation process ended with status ${status}`));
    });
  });
}
