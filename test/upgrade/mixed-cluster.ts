// A cluster whose replicas run different builds. It is handled as an operator would: by commands and probes alone.
import { join } from 'node:path';
import { expect } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { reservePorts } from '../support/ports.js';
import { eventually, type Launched, outputOf } from '../support/processes.js';
import type { Build } from './builds.js';

/** Generous, so that a busy machine makes no member late. */
const DELTA_MS = 300;
const PINO_ERROR = 50;

export class Replica {
  private readonly runs: Launched[] = [];

  constructor(
    readonly id: string,
    readonly address: string,
    readonly dataDir: string,
    public build: Build,
  ) {}

  /** Returns when /readyz answers 200. */
  async start(build = this.build): Promise<void> {
    await this.launch(build);
    await this.ready();
  }

  async launch(build = this.build): Promise<void> {
    this.build = build;
    const run = build.launch(['replica', '--data', this.dataDir, '--supervised'], { ipc: true });
    this.runs.push(run);
    await run.printed(/"msg":"started"/);
  }

  ready(): Promise<void> {
    return eventually(async () => {
      const response = await fetch(`http://${this.address}/readyz`);
      expect(response.status, `${this.id}: ${await response.text()}`).toBe(200);
    });
  }

  async stop(): Promise<void> {
    const finished = await this.runs.at(-1)?.signal('SIGTERM');
    expect(finished?.status, `the exit status of ${this.id}: ${finished?.stderr}`).toBe(0);
  }

  /** Of all its runs. Its counters of repairs and the like start anew with each, and would hide them. */
  get loggedErrors(): string[] {
    const lines = this.runs.flatMap(({ stdout }) => stdout.split('\n').slice(0, -1));
    return lines.filter((line) => JSON.parse(line).level >= PINO_ERROR);
  }
}

export class MixedCluster {
  readonly clusterFile: string;
  readonly adminKeyFile: string;
  /** The present members and observers. */
  readonly replicas: Replica[] = [];
  private readonly everMade: Replica[] = [];

  private constructor(
    readonly dir: string,
    private readonly basePort: number,
  ) {
    this.clusterFile = join(dir, 'cluster.json');
    this.adminKeyFile = join(dir, 'admin.key');
  }

  static async start(build: Build, size: number): Promise<MixedCluster> {
    const cluster = new MixedCluster(await scratchDirectory(), await reservePorts());
    const plan = ['--replicas', `${size}`, '--base-port', `${cluster.basePort}`, '--delta-ms', `${DELTA_MS}`];
    await outputOf(build.launch(['init', '--dir', cluster.dir, ...plan]).finished);
    for (let index = 0; index < size; index++) cluster.replicas.push(cluster.nextReplica(build));
    await Promise.all(cluster.replicas.map((replica) => replica.start()));
    return cluster;
  }

  replica(id: string): Replica {
    const found = this.replicas.find((replica) => replica.id === id);
    if (found === undefined) throw new Error(`there is no ${id}`);
    return found;
  }

  /** The standard output of a command that must succeed. */
  async run(build: Build, ...args: string[]): Promise<string> {
    const env = { STRONGKV_CLUSTER: this.clusterFile, STRONGKV_KEY: this.adminKeyFile };
    return (await outputOf(build.launch(args, { cwd: this.dir, env }).finished)).trim();
  }

  /** Runs a command that asks the cluster, and gives its JSON. */
  async ask(build: Build, ...args: string[]) {
    return JSON.parse(await this.run(build, ...args, '--json', '--timeout', '60s'));
  }

  /** Adds a replica of that build with that build's command, and returns when it is ready. */
  async addObserver(build: Build): Promise<Replica> {
    const newcomer = this.nextReplica(build);
    const { id, address, dataDir } = newcomer;
    const publicKey = await this.run(build, 'member', 'prepare', '--data', dataDir);
    await this.ask(build, 'member', 'add', id, '--observer', '--address', address, '--public-key', publicKey);
    await this.run(build, 'member', 'join', '--data', dataDir);
    this.replicas.push(newcomer);
    await newcomer.start();
    return newcomer;
  }

  async remove(build: Build, replica: Replica): Promise<void> {
    await this.ask(build, 'member', 'remove', replica.id);
    await replica.stop();
    this.replicas.splice(this.replicas.indexOf(replica), 1);
  }

  expectNoLoggedError(): void {
    expect(this.everMade.flatMap((replica) => replica.loggedErrors).slice(0, 5)).toEqual([]);
  }

  private nextReplica(build: Build): Replica {
    const index = this.everMade.length;
    const id = `replica-${index}`;
    const replica = new Replica(id, `127.0.0.1:${this.basePort + index}`, join(this.dir, id), build);
    this.everMade.push(replica);
    return replica;
  }
}
