import { RevisionCache, STATE_LIMITS } from '@strongkv/state';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { numberAt, SECTION_LENGTH, SECTIONS } from '../src/rows/layout.js';
import { compact, get, numbered, put, times } from './commands.js';
import { allEvents } from './events.js';
import { Machine } from './machine.js';

const rowEnds = (machine: Machine): number[] =>
  machine.rows(SECTIONS.revisions).map(({ key }) => numberAt(key, SECTION_LENGTH));

test('a row of the log ends with its block, at a round revision, or when it is heavy', () => {
  const machine = new Machine();
  machine.load(times(70, () => put('a')));
  machine.block(machine.request([put('a')]), machine.request([put('')]), machine.request([get('a'), put('b')]));
  machine.load([put('a'), put('k'.repeat(STATE_LIMITS.runBytes)), put('a')]);
  expect(rowEnds(machine)).toEqual([32, 64, 71, 73, 75, 76]);
});

test('every revision from the compact one on can be found, and no row is left that ends before it', () => {
  const blocks = fc.array(fc.integer({ min: 1, max: 80 }), { minLength: 1, maxLength: 4 });
  const property = fc.property(blocks, fc.array(fc.nat(), { maxLength: 3 }), (sizes, cuts) => {
    const machine = new Machine();
    for (const size of sizes) machine.load(times(size, (index) => put(numbered(machine.head.revision + 1 + index))));
    const last = machine.head.revision;
    const ends = rowEnds(machine);
    for (const first of [...new Set(cuts.map((cut) => 2 + (cut % (last - 1))))].sort((a, b) => a - b)) {
      machine.load([compact(first)]);
      const kept = times(last - first + 1, (index) => first + index);
      const found = kept.map((revision) => machine.perform(new RevisionCache().at(revision)).changes[0]?.name);
      expect(found).toEqual(kept.map(numbered));
      expect(machine.perform(allEvents(machine.head)).map(({ revision }) => revision)).toEqual(kept);
      expect(rowEnds(machine)).toEqual(ends.filter((end) => end >= first));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});
