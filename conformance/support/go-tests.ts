// Runs a package of Go tests from conformance/go.
import { expect } from 'vitest';
import { launchLogged } from './logs.js';
import { buildGoTests } from './programs.js';

export async function expectGoTestsToPass(name: string, env: Record<string, string>): Promise<void> {
  const binary = await buildGoTests(name);
  const { status, stdout, stderr } = await launchLogged(name, binary, ['-test.v', '-test.timeout=15m'], { env })
    .finished;
  const named = (verdict: string): string[] => stdout.match(new RegExp(`(?<=--- ${verdict}: )\\S+`, 'g')) ?? [];
  console.log(`${name}: ${named('PASS').length} tests and subtests passed, ${named('SKIP').length} skipped`);
  expect(named('FAIL'), `see ${name}.log under .cache/conformance/logs`).toEqual([]);
  expect(status, stderr).toBe(0);
  expect(named('PASS')).not.toEqual([]);
}
