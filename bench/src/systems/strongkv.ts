import { rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { BIN } from '@strongkv/cli';
import { connect, type StoreClient } from '@strongkv/client';
import { sdkTarget, type Target } from '@strongkv/load';
import { type ClusterDirectory, initCluster } from '@strongkv/replica';
import type { KeyFile } from '@strongkv/wire';
import type { Context } from '../context.js';
import { type ManagedProcess, waitFor } from '../workspace.js';
import { EtcdClient } from './etcd-client.js';
import { type Endpoint, freeAddress, LoopbackLinks } from './links.js';
import type { Setup, System } from './system.js';

/** The timeout is long, because a slow answer should be measured and not counted as an error. */
const TIMEOUT_MS = 60_000;
const SLOW_DISK = new URL('../slow-disk.js', import.meta.url);

export class StrongKv implements System {
  readonly servers: ManagedProcess[] = [];
  etcdAddress: string | undefined;
  private readonly clients: Pick<Target, 'close'>[] = [];

  private constructor(
    readonly files: ClusterDirectory,
    private readonly links: LoopbackLinks,
    private readonly dir: string,
    private readonly context: Context,
  ) {}

  static async start(setup: Setup, context: Context): Promise<StrongKv> {
    const { replicas, delayMs, earlyStop, quotaBytes, slowDisk } = setup;
    const [dir, links] = [context.workspace.newDirectory(), new LoopbackLinks(delayMs)];
    const endpoints: Endpoint[] = [];
    while (endpoints.length < replicas) endpoints.push(await links.add());
    const files = await initCluster(dir, { addresses: endpoints.map(({ dial }) => dial), earlyStop, quotaBytes });
    const system = new StrongKv(files, links, dir, context);
    for (const [index, { listen }] of endpoints.entries()) {
      const data = files.dataDirs[index] ?? '';
      const nodeFlags = slowDisk?.member === index ? [`--import=${SLOW_DISK}?syncMs=${slowDisk.syncMs}`] : [];
      system.launch(`replica-${index}`, ['replica', '--data', data, '--listen', listen, '--supervised'], nodeFlags);
    }
    for (const { listen } of endpoints) await waitFor(system.servers, () => assertReady(listen));
    if (setup.system === 'gateway') await system.startGateway();
    return system;
  }

  async leader(): Promise<number> {
    const kv = await this.sdk();
    const running = this.servers.filter((server) => server.isRunning);
    return waitFor(running, async () => {
      const { sender, replicas } = await kv.status();
      if (sender === null) throw new Error('the replicas name no sender');
      return replicas.findIndex(({ id }) => id === sender);
    }).finally(() => kv.close());
  }

  async sdk(timeoutMs = TIMEOUT_MS, key: string | KeyFile = this.files.adminKeyFile): Promise<StoreClient> {
    const kv = await connect({ cluster: this.files.clusterFile, key, timeoutMs });
    this.clients.push(kv);
    return kv;
  }

  async connect(): Promise<Target> {
    if (this.etcdAddress === undefined) return sdkTarget(await this.sdk());
    const client = await EtcdClient.open(this.etcdAddress);
    this.clients.push(client);
    return client;
  }

  /** The SDK talks to every replica anyway. */
  connectAvoiding(): Promise<Target> {
    return this.connect();
  }

  async stop(): Promise<void> {
    await Promise.all(this.clients.map((client) => client.close()));
    await Promise.all(this.servers.map((server) => (this.context.options.cpuProf ? server.stop() : server.kill())));
    await this.links.close();
    await rm(this.dir, { recursive: true });
  }

  private launch(name: string, args: readonly string[], nodeFlags: readonly string[] = []): void {
    const { options, workspace, label } = this.context;
    const profile = options.cpuProf
      ? ['--cpu-prof', `--cpu-prof-dir=${resolve(options.cpuProf)}`, `--cpu-prof-name=${label}.${name}.cpuprofile`]
      : [];
    this.servers.push(workspace.start(name, [process.execPath, ...nodeFlags, ...profile, BIN, ...args]));
  }

  private async startGateway(): Promise<void> {
    const { clusterFile, adminKeyFile } = this.files;
    this.etcdAddress = await freeAddress();
    this.launch('gateway', ['gateway', '--listen', this.etcdAddress, '--cluster', clusterFile, '--key', adminKeyFile]);
    await waitFor(this.servers, async () => (await this.connect()).get(Buffer.from('ready')));
  }
}

async function assertReady(address: string): Promise<void> {
  const response = await fetch(`http://${address}/readyz`);
  const text = await response.text();
  if (!response.ok) throw new Error(`the replica at ${address} is not ready: ${text.trim()}`);
}
