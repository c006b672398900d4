// Runs a command on a pseudo-terminal, through util-linux's `script`.
import { spawnSync } from 'node:child_process';
import type { TestCluster } from './cluster.js';
import { BIN, run } from './processes.js';

export const hasTerminal = /util-linux/.test(spawnSync('script', ['--version'], { encoding: 'utf8' }).stdout ?? '');

/** Gives all that the terminal was sent. */
export function onTerminal(cluster: TestCluster, args: readonly string[]): Promise<string> {
  const line = [process.execPath, BIN, ...args].map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
  const env = { ...cluster.env, TERM: 'xterm', SHELL: '/bin/sh' };
  return run('script', ['--quiet', '--return', '--command', line, '/dev/null'], { cwd: cluster.dir, env });
}
