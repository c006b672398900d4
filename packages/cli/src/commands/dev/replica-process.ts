// A replica in a process of its own, which ends when this one does.
import { type ChildProcess, spawn } from 'node:child_process';
import { appendFile, closeSync, openSync } from 'node:fs';
import type { Lie } from '@strongkv/console';
import { BIN } from '../../installation.js';

const STOP_TIMEOUT_MS = 10_000;

export class ReplicaProcess {
  /** Settles with the reason why the process ended. */
  readonly ended: Promise<string>;
  state: 'running' | 'paused' | 'stopped' = 'running';
  /** False once we have ended it ourselves. */
  shouldRun = true;
  private readonly child: ChildProcess;
  private readonly listening: Promise<undefined>;

  constructor(
    readonly id: string,
    readonly dataDir: string,
    readonly logFile: string,
    readonly lie: Lie | null,
  ) {
    const log = openSync(logFile, 'a');
    const command = lie ? ['chaos', 'replica', '--behaviour', lie] : ['replica'];
    // Detached, so that Ctrl-C reaches only the parent, which can then tell a stop from a crash.
    this.child = spawn(process.execPath, [BIN, ...command, '--data', dataDir, '--supervised'], {
      stdio: ['pipe', log, 'pipe', 'ipc'],
      detached: true,
      windowsHide: true,
    });
    closeSync(log);
    // It may end just as it is resumed.
    this.child.stdin?.on('error', () => {});
    let lastError: string | undefined;
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      lastError = /^strongkv: (.*)/m.exec(text)?.[1] ?? lastError;
      appendFile(logFile, text, () => {});
    });
    this.listening = new Promise((resolve) => this.child.once('message', () => resolve(undefined)));
    this.ended = new Promise((resolve) => {
      this.child.on('error', (error) => resolve(error.message));
      this.child.once('close', (status, signal) => resolve(lastError ?? signal ?? `exit status ${status}`));
    });
    void this.ended.then(() => (this.state = 'stopped'));
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  async started(): Promise<void> {
    const reason = await Promise.race([this.listening, this.ended]);
    if (reason !== undefined) throw new Error(`${this.id} did not start: ${reason}`);
  }

  /** See `blockUntilResumed` in ../servers/replica.ts. */
  pause(): void {
    if (this.state !== 'running') return;
    this.state = 'paused';
    this.child.send('pause', () => {});
  }

  resume(): void {
    if (this.state !== 'paused') return;
    this.state = 'running';
    this.child.stdin?.write('\n');
  }

  async kill(): Promise<void> {
    this.shouldRun = false;
    this.child.kill('SIGKILL');
    await this.ended;
  }

  async stop(): Promise<void> {
    this.shouldRun = false;
    this.resume();
    this.child.kill('SIGTERM');
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    await this.ended;
    clearTimeout(timer);
  }
}
