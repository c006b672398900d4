// A cluster of real replica processes.
import { join } from 'node:path';
import { connect, type ReplicaUp, type StoreClient } from '@strongkv/client';
import { type ClusterDirectory, type ClusterPlan, initCluster } from '@strongkv/replica';
import type { Cluster, Member } from '@strongkv/wire';
import { expect } from 'vitest';
import { defer, scratchDirectory } from './cleanup.js';
import { reservePorts } from './ports.js';
import { eventually, type Finished, type Launched, type LaunchOptions, launchStrongkv, outputOf } from './processes.js';

/** Generous, because nothing here asserts on speed. */
export const PATIENCE_MS = 60_000;

export interface TestPlan extends Omit<ClusterPlan, 'addresses'> {
  readonly replicas: number;
}

export class TestCluster {
  readonly cluster: Cluster;
  readonly clusterFile: string;
  readonly adminKeyFile: string;
  /** The limit of the replicas that are started from now on. */
  openFiles: number | undefined;
  private readonly processes = new Map<number, Launched>();

  private constructor(
    readonly dir: string,
    readonly basePort: number,
    made: ClusterDirectory,
  ) {
    this.cluster = made.cluster;
    this.clusterFile = made.clusterFile;
    this.adminKeyFile = made.adminKeyFile;
  }

  /** Makes its files, and starts nothing. */
  static async create({ replicas, ...settings }: TestPlan): Promise<TestCluster> {
    const [dir, basePort] = [await scratchDirectory(), await reservePorts()];
    const addresses = Array.from({ length: replicas }, (_, index) => `127.0.0.1:${basePort + index}`);
    return new TestCluster(dir, basePort, await initCluster(dir, { ...settings, addresses }));
  }

  static async start(plan: TestPlan): Promise<TestCluster> {
    const made = await TestCluster.create(plan);
    await made.start(...made.all);
    return made;
  }

  /** The index of each replica. */
  get all(): number[] {
    return [...this.cluster.members.keys()];
  }

  get env(): Record<string, string> {
    return { STRONGKV_CLUSTER: this.clusterFile, STRONGKV_KEY: this.adminKeyFile };
  }

  member(index: number): Member {
    return found(this.cluster.members[index], `member ${index}`);
  }

  dataDir(index: number): string {
    return join(this.dir, this.member(index).id);
  }

  process(index: number): Launched {
    return found(this.processes.get(index), `process for replica ${index}`);
  }

  /** Returns once they listen. They end with the test runner, however that ends. */
  async start(...indices: number[]): Promise<void> {
    for (const index of indices) {
      const args = ['replica', '--data', this.dataDir(index), '--supervised'];
      this.processes.set(index, launchStrongkv(args, { ipc: true, openFiles: this.openFiles }));
    }
    await Promise.all(indices.map((index) => this.process(index).printed(/"msg":"started"/)));
  }

  /** With SIGKILL, all at once. */
  async kill(...indices: number[]): Promise<void> {
    await Promise.all(indices.map((index) => this.process(index).signal('SIGKILL')));
  }

  async connect(options: { key?: string; waitForQuorum?: boolean } = {}): Promise<StoreClient> {
    const kv = await connect({ cluster: this.clusterFile, key: this.adminKeyFile, timeoutMs: PATIENCE_MS, ...options });
    defer(() => kv.close());
    return kv;
  }

  /** Starts a client command against this cluster, in its directory. */
  launch(args: readonly string[], options: LaunchOptions = {}): Launched {
    return launchStrongkv(args, { cwd: this.dir, ...options, env: { ...this.env, ...options.env } });
  }

  run(args: readonly string[], options?: LaunchOptions): Promise<Finished> {
    return this.launch(args, options).finished;
  }

  /** The standard output of a command that must succeed. */
  output(args: readonly string[], options?: LaunchOptions): Promise<string> {
    return outputOf(this.run(args, options));
  }

  async json(args: readonly string[], options?: LaunchOptions): Promise<unknown> {
    return JSON.parse(await this.output([...args, '--json'], options));
  }

  /** Waits until every running replica has executed the same blocks with the same digest, and gives their reports. */
  converged(kv: StoreClient): Promise<ReplicaUp[]> {
    return eventually(async () => {
      const up = (await kv.status()).replicas.filter((replica) => replica.up);
      const running = this.all.filter((index) => this.processes.get(index)?.isRunning);
      expect(up.map(({ id }) => id)).toEqual(running.map((index) => this.member(index).id));
      for (const { height, committedHeight, digest } of up) {
        expect([height, committedHeight, digest]).toEqual([up[0]?.height, up[0]?.height, up[0]?.digest]);
      }
      return up;
    });
  }
}

function found<Value>(value: Value | undefined, name: string): Value {
  if (value === undefined) throw new Error(`there is no ${name}`);
  return value;
}
