import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Findings } from '@strongkv/chaos';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { eventually, type Launched, launchStrongkv, strongkv } from '../support/processes.js';

async function launch(...flags: string[]): Promise<{ run: Launched; dir: string }> {
  const dir = await scratchDirectory();
  return { dir, run: launchStrongkv(['chaos', 'run', '--seed', '3', ...flags], { cwd: dir, env: { TMPDIR: dir } }) };
}

/** Every line of a replica's log gives its process id. */
async function pidsIn(dir: string, replicas: number): Promise<number[]> {
  const [cluster = ''] = (await readdir(dir)).filter((name) => name.startsWith('strongkv-chaos-'));
  const pidOf = async (index: number): Promise<number> => {
    const pid = /"pid":(\d+)/.exec(await readFile(join(dir, cluster, `replica-${index}.log`), 'utf8'))?.[1];
    expect(pid).toBeDefined();
    return Number(pid);
  };
  return Promise.all(Array.from({ length: replicas }, (_, index) => pidOf(index)));
}

test('a short run with a liar passes, and leaves only its report', async () => {
  const { run, dir } = await launch('--duration', '8s', '--liars', 'equivocate', '--json');
  const { status, stdout, stderr } = await run.finished;
  const findings = JSON.parse(stdout) as Findings;
  expect(findings, stderr).toMatchObject({ verdict: 'passed', problems: [], promise: 'any-delay' });
  expect(status).toBe(0);
  expect(findings.episodes.length).toBeGreaterThan(0);
  expect(findings.replicas.map(({ accused }) => accused)).toEqual([true, false, false, false]);
  if (process.platform === 'linux') expect(findings.replicas[1]?.peakMemoryBytes).toBeGreaterThan(0);
  expect(await readdir(dir)).toEqual(['chaos-report.html']);
  expect(await readFile(join(dir, 'chaos-report.html'), 'utf8')).toContain(findings.episodes[0]?.description);
});

test('Ctrl-C ends a run, and even a paused replica with it', async () => {
  const { run, dir } = await launch('--replicas', '3', '--duration', '10m', '--inject', 'pause');
  const pids = await eventually(() => pidsIn(dir, 3));
  await eventually(() => expect(run.stderr).toMatch(/pause: replica/));
  const { status, stdout } = await run.signalGroup('SIGINT');
  expect({ status, stdout }).toEqual({ status: 1, stdout: expect.stringMatching(/^interrupted: /m) });
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
  expect(await readdir(dir)).toEqual(['chaos-report.html']);
});

test('a replica that ends by itself fails the run, which then keeps its data', async () => {
  const { run, dir } = await launch('--replicas', '1', '--duration', '10m', '--inject', 'none');
  await eventually(() => expect(run.stderr).toMatch(/load has begun/));
  for (const pid of await eventually(() => pidsIn(dir, 1))) process.kill(pid, 'SIGKILL');
  const { status, stdout } = await run.finished;
  expect({ status, stdout }).toEqual({
    status: 1,
    stdout: expect.stringContaining('replica-0 ended by itself: SIGKILL'),
  });
  expect(await readdir(dir)).toHaveLength(2);
});

test.each([
  [['--liars', 'silent,silent'], 2, /the cluster tolerates 1/],
  [['--liars', 'rude'], 2, /Give none, or some of equivocate/],
  [['--replicas', '3', '--liars', 'silent', '--inject', 'kill-all'], 2, /kill-all needs fewer liars/],
  [['--report', 'absent/report.html'], 1, /cannot write the report/],
])('chaos run %j is refused at once', async (flags, status, cause) => {
  const finished = await strongkv(['chaos', 'run', ...flags], { cwd: await scratchDirectory() });
  expect(finished).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(cause) });
});
