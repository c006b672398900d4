import { expect, it } from 'vitest';
import { huntMutants } from '#chaos';
import { MUTANTS } from '../src/mutants/catalogue.js';

it('the simulator catches every deliberate break, and forks outside the promises', {
  timeout: 10 * 60_000,
}, async () => {
  const findings = [];
  for await (const finding of huntMutants(3000)) findings.push(finding);
  expect(findings).toHaveLength(MUTANTS.length + 1);
  expect(findings.filter(({ caught }) => !caught)).toEqual([]);
});
