// Shows that the simulator can fail: it must catch every mutant, and find a fork outside the promises.
import { runCampaign } from '../simulator/campaign.js';
import type { ScenarioOptions } from '../simulator/scenario.js';
import type { RunResult } from '../simulator/simulation.js';
import { MUTANTS } from './catalogue.js';

export interface Finding {
  readonly name: string;
  readonly runs: number;
  /** Undefined if the break went unnoticed. */
  readonly caught: RunResult | undefined;
}

const OUTSIDE_THE_PROMISES = 'one liar and one late replica of three';

/** One job at a time, so that the first seed to fail is always the same. */
async function hunt(name: string, mutant: string | undefined, where: ScenarioOptions, runs: number): Promise<Finding> {
  for (let seed = 1; seed <= runs; ) {
    const { failure } = await runCampaign({ seed, runs: runs - seed + 1, jobs: 1, mutant, ...where });
    if (failure === undefined) break;
    // A run in which the mutant merely crashes or stalls a replica says nothing about the safety checks.
    const kind = failure.violation?.kind;
    const counts = mutant === undefined ? kind === 'fork' : kind !== 'replica stopped' && kind !== 'no progress';
    if (counts) return { name, runs: failure.seed, caught: failure };
    seed = failure.seed + 1;
  }
  return { name, runs, caught: undefined };
}

export async function* huntMutants(mostRuns: number): AsyncGenerator<Finding> {
  for (const { name, where } of MUTANTS) yield await hunt(name, name, where, mostRuns);
  yield await hunt(OUTSIDE_THE_PROMISES, undefined, { replicas: 3, promise: 'none' }, mostRuns);
}
