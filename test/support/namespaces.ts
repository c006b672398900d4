// Hosts in network namespaces of their own, joined by switches in one more. Nothing leads to the machine's network.
import { randomUUID } from 'node:crypto';
import type { TestContext } from 'vitest';
import { defer } from './cleanup.js';
import { BIN, Launched, type LaunchOptions, run } from './processes.js';
import { needTool } from './tools.js';

const SWITCHES = ['main', 'apart'];

export class Network {
  private readonly hub = `strongkv-${randomUUID().slice(0, 8)}`;

  private constructor(readonly hosts: readonly number[]) {}

  /** Skips the test where namespaces cannot be made. */
  static async create(context: TestContext, size: number): Promise<Network> {
    const ip = needTool(context, 'ip');
    const network = new Network([...Array(size).keys()]);
    const { status, stderr } = await new Launched(ip, ['netns', 'add', network.hub]).finished;
    if (status !== 0) context.skip(`making a network namespace needs root: ${stderr.trim()}`);
    defer(() => run(ip, ['netns', 'delete', network.hub]));
    await network.wire();
    return network;
  }

  /** From a block that is reserved for tests. */
  ipOf(host: number): string {
    return `198.18.0.${host + 1}`;
  }

  launchStrongkv(host: number, args: readonly string[], options?: LaunchOptions): Launched {
    return new Launched('ip', ['netns', 'exec', this.nameOf(host), process.execPath, BIN, ...args], options);
  }

  /** Moves these hosts to a switch of their own, and all others back. Packets between the two just vanish. */
  async setApart(...apart: number[]): Promise<void> {
    const moves = this.hosts.map((host) => `link set dev host${host} master ${SWITCHES[Number(apart.includes(host))]}`);
    await configure(this.hub, moves);
  }

  private nameOf(host: number): string {
    return `${this.hub}-${host}`;
  }

  private async wire(): Promise<void> {
    await configure(
      this.hub,
      SWITCHES.map((name) => `link add name ${name} up type bridge`),
    );
    for (const host of this.hosts) {
      const name = this.nameOf(host);
      await run('ip', ['netns', 'add', name]);
      defer(() => run('ip', ['netns', 'delete', name]));
      await configure(this.hub, [`link add name host${host} up type veth peer name eth0 netns ${name}`]);
      await configure(name, [`address add ${this.ipOf(host)}/24 dev eth0`, 'link set eth0 up', 'link set lo up']);
    }
    await this.setApart();
  }
}

function configure(namespace: string, commands: readonly string[]): Promise<string> {
  return run('ip', ['-netns', namespace, '-batch', '-'], { input: `${commands.join('\n')}\n` });
}
