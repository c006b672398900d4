// The gateway, as the real command, on four replicas. The first lies to every client, and is the first sender.
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { Rig } from '../../test/support/chaos-rig.js';
import { scratchDirectory } from '../../test/support/cleanup.js';
import { reservePorts } from '../../test/support/ports.js';
import { BIN, outputOf, strongkv } from '../../test/support/processes.js';
import { LieWitness } from './lie-witness.js';
import { keepLog, launchLogged } from './logs.js';
import type { Login, Store, StoreOptions } from './store.js';
import { patiently } from './waiting.js';

const LIAR = 0;

export class StrongkvStore implements Store {
  readonly urls: string[] = [];
  private readonly witness: LieWitness;

  private constructor(private readonly rig: Rig) {
    this.witness = new LieWitness(rig.testbed, LIAR);
  }

  static async start({ progressInterval, prefix }: StoreOptions): Promise<StrongkvStore> {
    const rig = await Rig.start({ liars: ['lie-to-clients'] });
    for (const { options } of rig.testbed.subjects) keepLog(options.id, () => rig.logOf(options.index));
    const store = new StrongkvStore(rig);
    const flags = progressInterval ? ['--progress-interval', progressInterval] : [];
    const key = prefix ? await store.keyFor(prefix) : store.clusterFile('admin.key');
    store.urls.push(await store.launchGateway('gateway', ['--key', key, ...flags]));
    return store;
  }

  /** Four replicas bear one fault, so the sender that dies must be the liar. */
  async killLeader(): Promise<void> {
    const liar = this.rig.testbed.subject(LIAR);
    expect(await this.sender(), 'the liar is still the sender').toBe(liar.options.id);
    await liar.kill();
    await patiently(async () => expect(await this.sender()).not.toBe(liar.options.id));
  }

  async requireLogin({ name, password }: Login): Promise<string> {
    const [users, key] = [join(await scratchDirectory(), 'users.json'), this.clusterFile('admin.key')];
    await outputOf(strongkv(['gateway-user', 'add', name, '--key', key, '--users', users], { input: password }));
    return this.launchGateway('gateway-with-users', ['--users', users]);
  }

  async expectLiarOutvoted(): Promise<void> {
    const { observer, testbed } = this.rig;
    // Counted before anything else is asked, so that these are lies of the time when the programs ran.
    expect(this.witness.lies).toBeGreaterThan(0);
    expect(this.witness.believed).toBe(0);
    await patiently(async () => expect(await observer.areAlike()).toBe(true));
    expect(observer.divergence).toBeUndefined();
    expect(testbed.subjects.flatMap(({ crashes }) => crashes)).toEqual([]);
  }

  /** Waits until a majority names the same one. */
  private sender(): Promise<string> {
    const client = this.rig.testbed.connect();
    return patiently(async () => {
      const { sender } = await client.status({ timeoutMs: 2000 });
      expect.assert(sender !== null);
      return sender;
    }).finally(() => client.close());
  }

  private async keyFor(prefix: string): Promise<string> {
    const key = join(await scratchDirectory(), 'app.key');
    const publicKey = (await outputOf(strongkv(['keygen', key]))).trim();
    const asAdmin = ['--cluster', this.clusterFile('cluster.json'), '--key', this.clusterFile('admin.key')];
    await outputOf(strongkv(['access', 'grant', publicKey, '--role', 'write', '--prefix', prefix, ...asAdmin]));
    return key;
  }

  private clusterFile(name: string): string {
    return join(dirname(this.rig.testbed.subject(LIAR).options.dataDir), name);
  }

  private async launchGateway(name: string, flags: readonly string[]): Promise<string> {
    const address = `127.0.0.1:${await reservePorts()}`;
    const args = [BIN, 'gateway', '--cluster', this.clusterFile('cluster.json'), '--listen', address, ...flags];
    await launchLogged(name, process.execPath, args).printed(/"msg":"started"/);
    await patiently(async () => expect((await fetch(`http://${address}/health`)).ok).toBe(true));
    return `http://${address}`;
  }
}
