import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const fromRoot = (path: string): string => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

function lab(line: string, ...more: string[]): { status: number | null; stdout: string; stderr: string } {
  const words = [fromRoot('bin/strongkv.js'), 'lab', ...line.split(' '), ...more];
  return spawnSync(process.execPath, words, { encoding: 'utf8' });
}

test('run --json reports a run without traitors by default', () => {
  const { status, stdout } = lab('run --algorithm oral --n 7 --t 2 --json');
  expect(status).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({
    adversary: 'none',
    phases: 3,
    messages: 156,
    agreement: true,
    validity: true,
  });
});

test('run takes a graph, traitors and inputs', () => {
  const { stdout } = lab(
    'run --algorithm signed-graph --n 4 --t 1 --graph 0-1,1-2,2-3,3-0 --traitors 3 --adversary silent --problem median --inputs 5,7,6,99',
  );
  expect(stdout).toMatch(/^decisions +6 \(all correct\)$/m);
});

test('--show-failure shows the three generals disagree, and is no failure of the command', () => {
  const { status, stdout } = lab('run --algorithm oral --n 3 --t 1 --show-failure');
  expect(status).toBe(0);
  expect(stdout).toMatch(/^agreement +FAILS$/m);
});

test.for([
  ['run --algorithm oral --n 3 --t 1', /n > 3t.*--show-failure/],
  ['run --algorithm oral --n 100 --t 33', /1\.1e65 messages.*--max-messages/],
  ['run --algorithm oral --n four --t 1', /whole number/],
  ['run --algorithm oral --n 4 --t 1 --adversary sly', /unknown adversary "sly"; use none/],
  ['compare --algorithm oral,paxos', /unknown algorithm "paxos"/],
] as const)('%s is wrong usage, told in one line', ([line, cause]) => {
  const { status, stdout, stderr } = lab(line);
  expect([status, stdout]).toEqual([2, '']);
  expect(stderr.trimEnd().split('\n')).toEqual([expect.stringMatching(cause)]);
});

test("--svg draws the manual's picture, and fails on a path that cannot be written", () => {
  const directory = mkdtempSync(join(tmpdir(), 'strongkv-lab-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const line = 'run --algorithm dolev-strong --n 5 --t 2 --adversary late --svg';
  expect(lab(line, join(directory, 'run.svg')).status).toBe(0);
  expect(readFileSync(join(directory, 'run.svg'), 'utf8')).toBe(
    readFileSync(fromRoot('docs/agreement-run.svg'), 'utf8'),
  );
  expect(lab(line, directory)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('cannot write the drawing'),
  });
});

test("compare prints the manual's table", () => {
  const { status, stdout } = lab('compare --n 4,13,31');
  const rows = stdout.split('\n').filter((line) => line.startsWith('|'));
  expect([status, rows.length]).toEqual([0, 2 + 3 * 9]);
  expect(readFileSync(fromRoot('docs/agreement.md'), 'utf8')).toContain(rows.join('\n'));
});
