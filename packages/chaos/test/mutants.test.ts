import { readFileSync } from 'node:fs';
import { catchMutants } from '@strongkv/chaos';
import { expect, it } from 'vitest';
import { applyEdit } from '../src/mutants/apply.js';
import { MUTANTS } from '../src/mutants/catalog.js';
import { simulate } from '../src/simulator/simulation.js';

it('every edit still finds its place in the build', () => {
  for (const edit of MUTANTS.flatMap(({ edits }) => edits)) {
    const source = readFileSync(new URL(`../../../dist/${edit.module}`, import.meta.url), 'utf8');
    expect(applyEdit(source, edit)).not.toBe(source);
  }
});

it('the simulator catches every deliberate break, and forks outside the promises', {
  timeout: 10 * 60_000,
}, async () => {
  const findings = [];
  for await (const finding of catchMutants(300)) findings.push(finding);
  expect(findings).toHaveLength(MUTANTS.length + 1);
  expect(findings.filter(({ caught }) => !caught)).toEqual([]);

  // Or the scenario would be at fault, and not the break.
  const failingUnbroken = MUTANTS.filter(({ where }, at) => simulate(findings[at].caught.seed, where).violation);
  expect(failingUnbroken.map(({ name }) => name)).toEqual([]);
});
