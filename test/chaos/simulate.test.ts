import { expect, test } from 'vitest';
import { strongkv } from '../support/processes.js';

test('a campaign without a violation says so', async () => {
  const { status, stdout } = await strongkv(['chaos', 'simulate', '--seed', '5', '--runs', '3', '--json']);
  expect(JSON.parse(stdout)).toMatchObject({ runs: 3 });
  expect(status).toBe(0);
});

test('a failure prints the command that replays it', async () => {
  const outside = ['--replicas', '3', '--promise', 'none', '--runs', '3000', '--jobs', '1'];
  const found = await strongkv(['chaos', 'simulate', ...outside]);
  expect(found.status).toBe(1);
  const [, verdict, command] = /^(Seed \d+: .*)$[\s\S]*^Replay it with: strongkv (.*)$/m.exec(found.stdout) ?? [];
  expect(verdict).toMatch(/fork/);

  const replayed = await strongkv(command.split(' '));
  expect(replayed.status).toBe(1);
  expect(replayed.stdout).toContain('replica-1 sends');
  expect(replayed.stdout).toContain(verdict);
});
