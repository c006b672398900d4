// Replicas that come to a running cluster, as an operator brings them.
import { join } from 'node:path';
import { loadCluster, type StoreClient } from '@strongkv/client';
import { joinCluster, prepareNewcomer } from '@strongkv/replica';
import { expect } from 'vitest';
import type { TestCluster } from './cluster.js';
import { eventually, type Launched, launchStrongkv, outputOf } from './processes.js';

/** For commands that must not fail on a slow machine. */
export const PATIENTLY = ['--timeout', '60s'];

export async function startReplicaIn(dataDir: string, env: Record<string, string> = {}): Promise<Launched> {
  const replica = launchStrongkv(['replica', '--data', dataDir, '--supervised'], { ipc: true, env });
  await replica.printed(/"msg":"started"/);
  return replica;
}

/** Waits for text on standard error, and fails at once if the command ends without it. */
export async function remarked(command: Launched, text: string): Promise<void> {
  await eventually(() => expect(command.stderr.includes(text) || !command.isRunning).toBe(true));
  if (!command.stderr.includes(text)) expect((await command.finished).stderr).toContain(text);
}

export class Newcomer {
  private constructor(
    private readonly cluster: TestCluster,
    readonly id: string,
    readonly address: string,
    readonly dataDir: string,
    readonly publicKey: string,
  ) {}

  static async prepare(cluster: TestCluster, index: number): Promise<Newcomer> {
    const dataDir = join(cluster.dir, `disk-${index}`);
    const address = `127.0.0.1:${cluster.basePort + index}`;
    return new Newcomer(cluster, `replica-${index}`, address, dataDir, await prepareNewcomer(dataDir));
  }

  get flags(): string[] {
    return ['--address', this.address, '--public-key', this.publicKey];
  }

  async start(): Promise<Launched> {
    await joinCluster(this.dataDir, await loadCluster(this.cluster.clusterFile));
    return startReplicaIn(this.dataDir);
  }

  /** Runs a member command that enrols it, and starts it when the command says so. */
  async enterBy(...args: string[]): Promise<{ replica: Launched; output: string }> {
    const command = this.cluster.launch(['member', ...args, ...this.flags, ...PATIENTLY]);
    await remarked(command, 'may join now');
    return { replica: await this.start(), output: await outputOf(command.finished) };
  }
}

/** Waits until these are the members and observers, all with one digest. */
export function allAgree(kv: StoreClient, ids: readonly string[]): Promise<void> {
  return eventually(async () => {
    const { replicas, observers } = await kv.status();
    const found = [...replicas, ...observers].map(({ id, up, digest }) => ({ id, up, digest }));
    expect(found).toEqual(ids.map((id) => ({ id, up: true, digest: replicas[0]?.digest })));
  });
}
