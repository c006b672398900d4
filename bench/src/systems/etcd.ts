// etcd with its default settings, so it syncs its log and elects after a second of silence.
import { spawnSync } from 'node:child_process';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Target } from '@strongkv/load';
import type { Context } from '../context.js';
import { type ManagedProcess, waitFor } from '../workspace.js';
import { EtcdClient } from './etcd-client.js';
import { type Endpoint, LoopbackLinks } from './links.js';
import type { Setup, System } from './system.js';

const RETRY_MS = 10;
const PUT_TIMEOUT_MS = 60_000;

interface EtcdMember {
  readonly name: string;
  readonly peer: Endpoint;
  readonly client: Endpoint;
}

/** Returns undefined if etcd is not installed. */
export function etcdVersion(file: string): string | undefined {
  return /Version: (\S+)/.exec(spawnSync(file, ['--version'], { encoding: 'utf8' }).stdout ?? '')?.[1];
}

export class Etcd implements System {
  private readonly clients: EtcdClient[] = [];
  private leaderIndex = 0;

  private constructor(
    readonly servers: readonly ManagedProcess[],
    private readonly members: readonly EtcdMember[],
    private readonly links: LoopbackLinks,
    private readonly dir: string,
  ) {}

  static async start(setup: Setup, { workspace }: Context): Promise<Etcd> {
    const { replicas, delayMs, quotaBytes, etcdFile = 'etcd' } = setup;
    if (!etcdVersion(etcdFile))
      throw new Error(`${etcdFile} does not run as etcd: "apt-get install etcd-server", or give --side strongkv`);
    const [dir, links] = [workspace.newDirectory(), new LoopbackLinks(delayMs)];
    const members: EtcdMember[] = [];
    for (let index = 0; index < replicas; index++) {
      members.push({ name: `etcd-${index}`, peer: await links.add(), client: await links.add() });
    }
    const servers = members.map(({ name, peer, client }) =>
      workspace.start(name, [
        etcdFile,
        `--name=${name}`,
        `--data-dir=${join(dir, name)}`,
        `--listen-peer-urls=http://${peer.listen}`,
        `--initial-advertise-peer-urls=http://${peer.dial}`,
        `--listen-client-urls=http://${client.listen}`,
        `--advertise-client-urls=http://${client.dial}`,
        `--initial-cluster=${members.map((each) => `${each.name}=http://${each.peer.dial}`).join()}`,
        '--logger=zap',
        '--log-level=error',
        ...(quotaBytes ? [`--quota-backend-bytes=${quotaBytes}`] : []),
      ]),
    );
    const etcd = new Etcd(servers, members, links, dir);
    await etcd.leader();
    return etcd;
  }

  get etcdAddress(): string | undefined {
    return this.members[this.leaderIndex]?.client.dial;
  }

  async leader(): Promise<number> {
    const running = this.servers.filter((server) => server.isRunning);
    this.leaderIndex = await waitFor(running, async () => {
      const claims = await Promise.all(this.servers.map((server, index) => server.isRunning && this.isLeader(index)));
      if (claims.includes(undefined) || !claims.includes(true)) throw new Error('etcd has no leader');
      return claims.indexOf(true);
    });
    return this.leaderIndex;
  }

  async connect(member = this.leaderIndex): Promise<Target> {
    const client = await this.open(member);
    this.clients.push(client);
    return client;
  }

  /** A put that a survivor forwards to a dead leader hangs for seconds, so retries start without waiting for it. */
  async connectAvoiding(member: number): Promise<Pick<Target, 'put'>> {
    const survivor = await this.connect((member + 1) % this.members.length);
    const put = (key: Uint8Array, value: Uint8Array): Promise<unknown> => {
      const timers: NodeJS.Timeout[] = [];
      return new Promise((resolve, reject) => {
        const attempt = (): void => void survivor.put(key, value).then(resolve, () => {});
        const giveUp = (): void => reject(new Error(`etcd took no put for ${PUT_TIMEOUT_MS / 1000} s`));
        timers.push(setInterval(attempt, RETRY_MS), setTimeout(giveUp, PUT_TIMEOUT_MS));
        attempt();
      }).finally(() => timers.forEach(clearTimeout));
    };
    return { put };
  }

  async stop(): Promise<void> {
    await Promise.all(this.clients.map((client) => client.close()));
    await Promise.all(this.servers.map((server) => server.kill()));
    await this.links.close();
    await rm(this.dir, { recursive: true });
  }

  private open(member: number): Promise<EtcdClient> {
    return EtcdClient.open(this.members[member]?.client.dial ?? '');
  }

  private async isLeader(member: number): Promise<boolean | undefined> {
    const client = await this.open(member);
    return client.isLeader().finally(() => client.close());
  }
}
