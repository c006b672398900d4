// Storms in which every delete and every end of a lease counts as large, and takes a block for each of its keys.

import { STATE_LIMITS } from '@strongkv/state';
import { expect, it, onTestFinished, vi } from 'vitest';
import { LargeDelete } from '../../state/src/kv/large-delete.js';
import { simulate } from '../src/simulator/simulation.js';

it('the histories and watches are those of one correct store, and the replicas agree', () => {
  const real = { ...STATE_LIMITS };
  onTestFinished(() => void Object.assign(STATE_LIMITS, real));
  Object.assign(STATE_LIMITS, { eagerKeys: 0, partChanges: 1, sweepWork: 1 });
  const finish = vi.spyOn(LargeDelete.prototype, 'finish');
  const seeds = Array.from({ length: 15 }, (_, index) => index + 1);
  expect(seeds.flatMap((seed) => simulate(seed, {}).violation ?? [])).toEqual([]);
  expect(finish.mock.calls.length).toBeGreaterThan(10);
});
