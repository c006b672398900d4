// One process of a campaign.
import { applyMutant } from '../mutants/apply.js';
import type { Assignment } from './campaign.js';

const { seed: first, stride, end, mutant, ...options }: Assignment = JSON.parse(process.argv[2] ?? '');
// A mutant changes modules as they load, so it comes before the import.
if (mutant !== undefined) await applyMutant(mutant);
const { simulate } = await import('./simulation.js');

for (let seed = first; seed < end && process.connected; seed += stride) {
  const result = simulate(seed, options);
  await new Promise((resolve) => process.send?.(result, resolve));
  await new Promise(setImmediate);
}
