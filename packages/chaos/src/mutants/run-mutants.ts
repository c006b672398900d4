// Shows that the simulator can fail: it must catch every mutant, and find a fork outside the promises.
import { runCampaign } from '../simulator/campaign.js';
import type { RunResult } from '../simulator/simulation.js';
import type { ViolationKind } from '../simulator/world.js';
import { MUTANTS } from './catalog.js';
import type { Mutant } from './mutant.js';

export interface Finding {
  readonly name: string;
  readonly runs: number;
  /** Undefined if the break went unnoticed. */
  readonly caught: RunResult | undefined;
}

type Target = Omit<Mutant, 'edits'>;

const OUTSIDE_THE_PROMISES: Target = {
  name: 'one liar and one late replica of three',
  where: { replicas: 3, promise: 'none' },
  caughtAs: ['fork'],
};

function counts(kind: ViolationKind, { caughtAs }: Target): boolean {
  return caughtAs?.includes(kind) ?? (kind !== 'replica stopped' && kind !== 'no progress');
}

/** One job at a time, so that the first seed to fail is always the same. */
async function findViolation(target: Target, mutant: string | undefined, runs: number): Promise<Finding> {
  const { name, where } = target;
  for (let seed = 1; seed <= runs; ) {
    const { failure } = await runCampaign({ seed, runs: runs - seed + 1, jobs: 1, mutant, ...where });
    if (failure?.violation === undefined) break;
    if (counts(failure.violation.kind, target)) return { name, runs: failure.seed, caught: failure };
    seed = failure.seed + 1;
  }
  return { name, runs, caught: undefined };
}

export async function* catchMutants(mostRuns: number): AsyncGenerator<Finding> {
  for (const mutant of MUTANTS) yield await findViolation(mutant, mutant.name, mostRuns);
  yield await findViolation(OUTSIDE_THE_PROMISES, undefined, mostRuns);
}
