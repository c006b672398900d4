// A user's command, run for as long as a lock is held.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty } from 'node:tty';
import { messageOf } from '@strongkv/wire';
import { codeOf } from '../../process/failure.js';
import { aborted, STOP_SIGNALS } from '../../process/signals.js';

const FORWARDED_SIGNALS = [...STOP_SIGNALS, 'SIGQUIT', 'SIGUSR2'] as const;
const POLL_MS = 20;

export interface LockedRunOptions {
  readonly env: Readonly<Record<string, string>>;
  /** On this the command gets SIGTERM, and after `graceMs` SIGKILL. */
  readonly lost: AbortSignal;
  readonly graceMs: number;
}

/** Gives the command's exit status, as a shell would. */
export async function runUnderLock(
  program: string,
  args: readonly string[],
  options: LockedRunOptions,
): Promise<number> {
  // In its own process group, signals reach its children too. But an interactive command would lose its terminal.
  const detached = !isatty(0) && process.platform !== 'win32';
  const child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, ...options.env }, detached });
  const signal = (name: NodeJS.Signals | 0): boolean => (detached ? signalGroup(child, name) : child.kill(name));
  for (const name of FORWARDED_SIGNALS) process.on(name, signal);
  try {
    const exit = exitStatusOf(child, program);
    await Promise.race([exit, aborted(options.lost)]);
    if (options.lost.aborted) await stop(signal, options.graceMs);
    return await exit;
  } finally {
    for (const name of FORWARDED_SIGNALS) process.off(name, signal);
  }
}

async function exitStatusOf(child: ChildProcess, program: string): Promise<number> {
  try {
    await once(child, 'exit');
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'no such program: check its name, and PATH' : messageOf(error);
    throw new Error(`cannot run "${program}": ${cause}`, { cause: error });
  }
  return child.signalCode ? 128 + constants.signals[child.signalCode] : (child.exitCode ?? 0);
}

async function stop(signal: (name: NodeJS.Signals | 0) => boolean, graceMs: number): Promise<void> {
  const deadlineMs = performance.now() + graceMs;
  signal('SIGTERM');
  while (signal(0)) {
    if (performance.now() >= deadlineMs) return void signal('SIGKILL');
    await sleep(POLL_MS);
  }
}

/** False if no process is left in the group. */
function signalGroup({ pid }: ChildProcess, name: NodeJS.Signals | 0): boolean {
  try {
    return pid !== undefined && process.kill(-pid, name);
  } catch {
    return false;
  }
}
