// The control: real etcd, of one member, or of three if it is to lose its leader.
import { join } from 'node:path';
import { expect } from 'vitest';
import { scratchDirectory } from '../../test/support/cleanup.js';
import { reservePorts } from '../../test/support/ports.js';
import { type Launched, run } from '../../test/support/processes.js';
import { launchLogged } from './logs.js';
import { installGoTool } from './programs.js';
import type { Login, Store, StoreOptions } from './store.js';
import { patiently } from './waiting.js';

interface Member {
  readonly url: string;
  readonly server: Launched;
}

export class EtcdStore implements Store {
  private constructor(private readonly members: readonly Member[]) {}

  static async start({ losesLeader, progressInterval }: StoreOptions): Promise<EtcdStore> {
    const [etcd, dir, port] = [await installGoTool('etcd'), await scratchDirectory(), await reservePorts()];
    const plans = Array.from({ length: losesLeader ? 3 : 1 }, (_, index) => ({
      name: `etcd-${index}`,
      url: `http://127.0.0.1:${port + 2 * index}`,
      peerUrl: `http://127.0.0.1:${port + 2 * index + 1}`,
    }));
    const cluster = plans.map(({ name, peerUrl }) => `${name}=${peerUrl}`).join();
    const members = plans.map(({ name, url, peerUrl }) => ({
      url,
      server: launchLogged(name, etcd, [
        ...['--name', name, '--data-dir', join(dir, name), '--initial-cluster', cluster],
        ...['--listen-client-urls', url, '--advertise-client-urls', url],
        ...['--listen-peer-urls', peerUrl, '--initial-advertise-peer-urls', peerUrl],
        ...(progressInterval ? ['--watch-progress-notify-interval', progressInterval] : []),
      ]),
    }));
    for (const { url } of members) await patiently(async () => expect((await fetch(`${url}/health`)).ok).toBe(true));
    return new EtcdStore(members);
  }

  get urls(): string[] {
    return this.living.map(({ url }) => url);
  }

  async killLeader(): Promise<void> {
    const { server } = await patiently(() => this.findLeader());
    await server.signal('SIGKILL');
    await patiently(() => this.findLeader());
  }

  async requireLogin({ name, password }: Login): Promise<string> {
    const [etcdctl, [url = '']] = [await installGoTool('etcdctl'), this.urls];
    // etcd turns authentication on only when it has a root.
    const steps = [`user add root:${password}`, `user add ${name}:${password}`, 'role add root'];
    steps.push('user grant-role root root', `user grant-role ${name} root`, 'auth enable');
    for (const step of steps) await run(etcdctl, ['--endpoints', url, '--command-timeout=60s', ...step.split(' ')]);
    return url;
  }

  private get living(): Member[] {
    return this.members.filter(({ server }) => server.isRunning);
  }

  private async findLeader(): Promise<Member> {
    for (const member of this.living) {
      const response = await fetch(`${member.url}/v3/maintenance/status`, { method: 'POST', body: '{}' });
      const { header, leader } = (await response.json()) as { header?: { member_id: string }; leader?: string };
      if (leader !== undefined && header?.member_id === leader) return member;
    }
    throw new Error('etcd has no leader');
  }
}
