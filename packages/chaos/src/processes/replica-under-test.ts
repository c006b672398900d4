// One replica under test: a process that can be killed, paused and started again on the same data.
import { type ChildProcess, spawn } from 'node:child_process';
import { appendFileSync, closeSync, openSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import type { BehaviourName } from '../liars/behaviours.js';
import { LOOPBACK, listenOnFreePort, type ProxyNetwork } from './proxy-network.js';

/** Another program can take a free port before the replica does. */
const PORT_ATTEMPTS = 5;

export interface ReplicaUnderTestOptions {
  readonly index: number;
  readonly id: string;
  readonly dataDir: string;
  readonly behaviour: BehaviourName | undefined;
  /** The words that run the strongkv command. */
  readonly program: readonly string[];
  readonly logLevel: string;
}

export class ReplicaUnderTest {
  readonly logFile: string;
  /** Why it ended, for each time that it did so unasked. */
  readonly crashes: string[] = [];
  /** The most resident memory of any of its processes. Known on Linux alone. */
  peakMemoryBytes: number | undefined;
  private child: ChildProcess | undefined;
  private ended: Promise<string> = Promise.resolve('not started');
  private isListening = false;

  constructor(
    readonly options: ReplicaUnderTestOptions,
    private readonly network: ProxyNetwork,
  ) {
    this.logFile = `${options.dataDir}.log`;
  }

  get isRunning(): boolean {
    return this.child !== undefined;
  }

  /** Does nothing if it runs. `wrapper` is a command to run it under. */
  async start(wrapper: readonly string[] = []): Promise<void> {
    for (let attempt = 1; !this.isRunning; attempt++) {
      const cause = await this.launch(wrapper, await freePort());
      if (cause === undefined) return;
      if (attempt === PORT_ATTEMPTS || !cause.includes('port is in use')) {
        throw new Error(`${this.options.id} did not start: ${cause}`);
      }
    }
  }

  async kill(): Promise<void> {
    this.measure();
    this.isListening = false;
    this.child?.kill('SIGKILL');
    await this.ended;
  }

  pause(): void {
    this.child?.kill('SIGSTOP');
  }

  resume(): void {
    this.child?.kill('SIGCONT');
  }

  measure(): void {
    const bytes = this.child?.pid === undefined ? undefined : peakMemoryOf(this.child.pid);
    if (bytes !== undefined) this.peakMemoryBytes = Math.max(bytes, this.peakMemoryBytes ?? 0);
  }

  /** Settles with undefined once it listens, or with the cause if it ends first. */
  private launch(wrapper: readonly string[], port: number): Promise<string | undefined> {
    const { index, dataDir, behaviour, program, logLevel } = this.options;
    const role = behaviour ? ['chaos', 'replica', '--behaviour', behaviour] : ['replica'];
    const flags = ['--data', dataDir, '--listen', `${LOOPBACK}:${port}`, '--log-level', logLevel, '--supervised'];
    const [command = '', ...words] = [...wrapper, ...program, ...role, ...flags];
    const log = openSync(this.logFile, 'a');
    // Detached, so that a Ctrl-C reaches only us, and is not taken for a crash.
    const child = spawn(command, words, { stdio: ['ignore', log, 'pipe', 'ipc'], detached: true });
    closeSync(log);
    this.child = child;
    this.ended = this.causeOfEnd(child).then((cause) => {
      if (this.isListening) this.crashes.push(cause);
      this.isListening = false;
      this.child = undefined;
      this.network.ports.delete(index);
      return cause;
    });
    const listening = new Promise<undefined>((resolve) => {
      child.once('message', () => {
        this.isListening = !child.killed;
        this.network.ports.set(index, port);
        resolve(undefined);
      });
    });
    return Promise.race([listening, this.ended]);
  }

  private causeOfEnd(child: ChildProcess): Promise<string> {
    let lastWords = '';
    child.stderr?.on('data', (chunk: Buffer) => {
      appendFileSync(this.logFile, chunk);
      lastWords = /^(?:strongkv|\w*Error): (.*)/m.exec(chunk.toString())?.[1] ?? lastWords;
    });
    return new Promise((resolve) => {
      child.on('error', ({ message }) => resolve(message));
      child.once('close', (status, signal) => resolve(lastWords || (signal ?? `exit status ${status}`)));
    });
  }
}

async function freePort(): Promise<number> {
  const server = createServer();
  const port = await listenOnFreePort(server);
  await new Promise((resolve) => server.close(resolve));
  return port;
}

function peakMemoryOf(pid: number): number | undefined {
  try {
    const kibibytes = /^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1];
    return kibibytes === undefined ? undefined : 1024 * Number(kibibytes);
  } catch {
    return undefined;
  }
}
