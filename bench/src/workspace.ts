// The directory and the processes of one invocation. Both go when it ends, also by Ctrl-C or an error.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { STOP_SIGNALS } from '@strongkv/cli';
import { messageOf } from '@strongkv/wire';
import { type Memory, memoryOf, peakOf } from './usage.js';

const START_PATIENCE_MS = 60_000;
const STOP_PATIENCE_MS = 30_000;
const POLL_MS = 25;
/** Linux keeps no peak of a process's own memory. */
const MEMORY_SAMPLE_MS = 100;
/** etcd takes settings from the environment, and must run with its defaults. */
const ENVIRONMENT = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('ETCD_')));

export class Child {
  /** Settles with the reason why it ended. */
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

  /** Lets it finish, as a process must that writes a profile. */
  async stop(): Promise<void> {
    this.process.kill('SIGTERM');
    const timer = setTimeout(() => this.kill(), STOP_PATIENCE_MS);
    await this.ended;
    clearTimeout(timer);
  }
}

export class Workspace {
  private readonly root: string;
  private readonly children: Child[] = [];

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

  start(name: string, command: readonly string[]): Child {
    const child = new Child(name, command, join(this.root, `${this.children.length}.log`));
    this.children.push(child);
    return child;
  }
}

export async function assertRunning(children: readonly Child[]): Promise<void> {
  const ended = children.find((child) => !child.isRunning);
  if (ended) throw await ended.failure();
}

/** Repeats `attempt` until it stops throwing, unless one of the processes that it waits for ends. */
export async function waitFor<Value>(
  children: readonly Child[],
  attempt: () => Promise<Value>,
  patienceMs = START_PATIENCE_MS,
): Promise<Value> {
  for (const endMs = performance.now() + patienceMs; ; await sleep(POLL_MS)) {
    try {
      return await attempt();
    } catch (error) {
      await assertRunning(children);
      if (performance.now() > endMs) throw new Error(`gave up after ${patienceMs / 1000} s: ${messageOf(error)}`);
    }
  }
}
