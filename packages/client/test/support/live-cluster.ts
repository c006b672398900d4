// Real replicas in this process, on loopback ports that are free.
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type ClusterFile, type ConnectOptions, connect, type StoreClient } from '@strongkv/client';
import { createReplicaDirectory, type RunningReplica, startReplica } from '@strongkv/replica';
import { toClusterFile } from '@strongkv/wire';
import { Members } from './members.js';

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

export class LiveCluster {
  readonly file: ClusterFile;
  private readonly replicas = new Map<number, RunningReplica>();
  private readonly clients: StoreClient[] = [];

  private constructor(
    readonly directory: string,
    readonly members: Members,
  ) {
    this.file = toClusterFile(members.cluster);
  }

  static async start(n: number): Promise<LiveCluster> {
    const members = new Members(await freePorts(n));
    const live = new LiveCluster(await mkdtemp(join(tmpdir(), 'strongkv-client-')), members);
    for (const [index, key] of members.keys.entries()) {
      await createReplicaDirectory(live.dataDir(index), members.cluster, key);
    }
    for (const index of members.keys.keys()) await live.startReplica(index);
    return live;
  }

  async connect(options: Partial<ConnectOptions> = {}): Promise<StoreClient> {
    const client = await connect({ cluster: this.file, key: this.members.admin, timeoutMs: 60_000, ...options });
    this.clients.push(client);
    return client;
  }

  async startReplica(index: number): Promise<void> {
    this.replicas.set(index, await startReplica({ dataDir: this.dataDir(index), logLevel: 'silent' }));
  }

  async stopReplica(index: number): Promise<void> {
    await this.replicas.get(index)?.stop();
    this.replicas.delete(index);
  }

  async stop(): Promise<void> {
    for (const client of this.clients) await client.close();
    for (const index of this.replicas.keys()) await this.stopReplica(index);
    await rm(this.directory, { recursive: true });
  }

  private dataDir(index: number): string {
    return join(this.directory, `replica-${index}`);
  }
}

export const PATIENTLY = { timeout: 60_000, interval: 20 };
