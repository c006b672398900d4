// Owns the temporary directory and the child processes of one invocation, and removes them even on Ctrl-C or an error.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { STOP_SIGNALS } from '@strongkv/cli';
import { messageOf } from '@strongkv/wire';
import { type Memory, memoryOf, peakOf } from './usage.js';

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 30_000;
const POLL_MS = 25;
/** Memory is sampled, because Linux records no peak of a process's anonymous memory. */
const MEMORY_SAMPLE_MS = 100;
/** etcd takes settings from the environment, and must run with its defaults. */
const ENVIRONMENT = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('ETCD_')));

export class ManagedProcess {
  /** Resolves with the reason why the process ended. */
  readonly ended: Promise<string>;
  isRunning = true;
  peakMemory: Memory = { ownMiB: 0, residentMiB: 0 };
  private readonly process: ChildProcess;

  constructor(
    readonly name: string,
    [command = '', ...args]: readonly string[],
    private readonly logFile: string,
  ) {
    const log = openSync(logFile, 'w');
    const channel = args.includes('--supervised') ? (['ipc'] as const) : [];
    this.process = spawn(command, args, { env: ENVIRONMENT, stdio: ['ignore', log, log, ...channel] });
    closeSync(log);
    const sampler = setInterval(
      () => (this.peakMemory = peakOf([this.peakMemory, memoryOf(this.pid)])),
      MEMORY_SAMPLE_MS,
    );
    this.ended = new Promise<string>((settle) => {
      this.process.on('error', (error) => settle(error.message));
      this.process.once('exit', (status, signal) => settle(signal ?? `exit status ${status}`));
    }).finally(() => {
      clearInterval(sampler);
      this.isRunning = false;
    });
  }

  get pid(): number {
    return this.process.pid ?? Number.NaN;
  }

  get log(): string {
    return readFileSync(this.logFile, 'utf8');
  }

  async failure(): Promise<Error> {
    return new Error(`${this.name} ended (${await this.ended}): ${this.log.trim().split('\n').at(-1)}`);
  }

  async kill(): Promise<void> {
    this.process.kill('SIGKILL');
    await this.ended;
  }

  /** Lets the process shut down by itself, which it must do to write a CPU profile. */
  async stop(): Promise<void> {
    this.process.kill('SIGTERM');
    const timer = setTimeout(() => this.kill(), STOP_TIMEOUT_MS);
    await this.ended;
    clearTimeout(timer);
  }
}

export class Workspace {
  private readonly root: string;
  private readonly children: ManagedProcess[] = [];

  constructor(parent: string) {
    this.root = mkdtempSync(join(resolve(parent), 'strongkv-bench-'));
    for (const name of STOP_SIGNALS) process.on(name, () => process.exit(128 + constants.signals[name]));
    process.on('exit', () => {
      for (const child of this.children) void child.kill();
      rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
    });
  }

  newDirectory(): string {
    return mkdtempSync(join(this.root, 'store-'));
  }

  start(name: string, command: readonly string[]): ManagedProcess {
    const child = new ManagedProcess(name, command, join(this.root, `${this.children.length}.log`));
    this.children.push(child);
    return child;
  }
}

export async function assertRunning(children: readonly ManagedProcess[]): Promise<void> {
  const ended = children.find((child) => !child.isRunning);
  if (ended) throw await ended.failure();
}

/** Repeats `attempt` until it stops throwing, unless one of the processes that it waits for ends. */
export async function waitFor<Value>(
  children: readonly ManagedProcess[],
  attempt: () => Promise<Value>,
  timeoutMs = START_TIMEOUT_MS,
): Promise<Value> {
  for (const endMs = performance.now() + timeoutMs; ; await sleep(POLL_MS)) {
    try {
      return await attempt();
    } catch (error) {
      await assertRunning(children);
      if (performance.now() > endMs) throw new Error(`gave up after ${timeoutMs / 1000} s: ${messageOf(error)}`);
    }
  }
}
