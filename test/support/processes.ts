// Real processes, each stopped by its id when its test ends.
import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { vi } from 'vitest';
import { defer } from './cleanup.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = fileURLToPath(new URL('../../bin/strongkv.js', import.meta.url));

export interface LaunchOptions {
  readonly cwd?: string;
  readonly env?: Readonly<Record<string, string>>;
  /** Standard input, which is otherwise empty. */
  readonly input?: string | Uint8Array;
  /** Opens the channel that `strongkv replica --supervised` needs. */
  readonly ipc?: boolean;
  /** The limit on open files, both soft and hard, for `launchStrongkv`. */
  readonly openFiles?: number | undefined;
}

export interface Finished {
  /** Null if a signal ended it. */
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
  readonly bytes: Buffer;
}

/** Waits until `check` stops throwing. The limit only ends a hung test. */
export function eventually<Value>(check: () => Value | Promise<Value>): Promise<Value> {
  return vi.waitFor(check, { timeout: 60_000, interval: 25 });
}

/** Without what would tie a child to the developer's cluster, or to the npm that runs the tests. */
function cleanEnvironment(): NodeJS.ProcessEnv {
  const inherited = /^(STRONGKV_|ETCD|GIT_|npm_(command$|package_|lifecycle_|config_local_prefix$))/;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
}

export class Launched {
  readonly child: ChildProcess;
  readonly finished: Promise<Finished>;
  stderr = '';
  private readonly chunks: Buffer[] = [];
  private hasFinished = false;

  constructor(command: string, args: readonly string[], { cwd, env, input, ipc }: LaunchOptions = {}) {
    // Detached: it leads a process group of its own, as a job in a shell does.
    this.child = spawn(command, args, {
      cwd,
      env: { ...cleanEnvironment(), ...env },
      stdio: ipc ? ['pipe', 'pipe', 'pipe', 'ipc'] : 'pipe',
      detached: true,
    });
    this.child.stdin?.on('error', () => {}).end(input);
    this.child.stdout?.on('data', (chunk: Buffer) => this.chunks.push(chunk));
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.child.on('error', (error) => (this.stderr += error.message));
    this.finished = new Promise((resolve) => {
      this.child.once('close', (status) => {
        this.hasFinished = true;
        resolve({ status, stdout: this.stdout, stderr: this.stderr, bytes: Buffer.concat(this.chunks) });
      });
    });
    defer(() => this.signalGroup('SIGKILL'));
  }

  get stdout(): string {
    return Buffer.concat(this.chunks).toString();
  }

  get isRunning(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  /** Waits for text on standard output. */
  async printed(pattern: RegExp): Promise<void> {
    while (!pattern.test(this.stdout)) {
      if (this.hasFinished) throw new Error(`it ended without printing ${pattern}:\n${this.stdout}\n${this.stderr}`);
      await Promise.race([this.finished, new Promise((resolve) => this.child.stdout?.once('data', resolve))]);
    }
  }

  /** Signals the process alone, and waits for its end. */
  signal(name: NodeJS.Signals): Promise<Finished> {
    this.child.kill(name);
    return this.finished;
  }

  /** Signals its whole group, as a terminal does on Ctrl-C, and waits for its end. */
  signalGroup(name: NodeJS.Signals): Promise<Finished> {
    const { pid } = this.child;
    if (pid !== undefined && !this.hasFinished && exists(-pid)) process.kill(-pid, name);
    return this.finished;
  }
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export function launchStrongkv(args: readonly string[], options?: LaunchOptions): Launched {
  if (options?.openFiles === undefined) return new Launched(process.execPath, [BIN, ...args], options);
  const script = `ulimit -n ${options.openFiles} && exec "$@"`;
  return new Launched('sh', ['-c', script, 'sh', process.execPath, BIN, ...args], options);
}

export function strongkv(args: readonly string[], options?: LaunchOptions): Promise<Finished> {
  return launchStrongkv(args, options).finished;
}

/** Gives the standard output of a process that must succeed. */
export async function outputOf(running: Promise<Finished>): Promise<string> {
  const { status, stdout, stderr } = await running;
  if (status !== 0) throw new Error(`exit status ${status}:\n${stdout}\n${stderr}`);
  return stdout;
}

export function run(command: string, args: readonly string[], options?: LaunchOptions): Promise<string> {
  return outputOf(new Launched(command, args, options).finished);
}
