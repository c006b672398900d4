// A cluster of real processes under load, with the checks that every chaos test ends with.
import { readFileSync } from 'node:fs';
import { RecordingClients, SeededRandom, StatusPoller, Testbed, type TestbedOptions } from '@strongkv/chaos';
import { expect } from 'vitest';
import { EVERY_KEY, get } from '../../packages/chaos/src/commands.js';
import { defer, scratchDirectory } from './cleanup.js';
import { BIN, eventually } from './processes.js';

export const PATIENT = { timeoutMs: 60_000 };

export class Rig {
  readonly load: RecordingClients;
  private lazyObserver: StatusPoller | undefined;

  private constructor(readonly testbed: Testbed) {
    this.load = new RecordingClients(testbed, new SeededRandom(1));
    defer(() => this.load.stop());
  }

  static async create(options: Partial<TestbedOptions> = {}): Promise<Rig> {
    const dir = await scratchDirectory();
    const testbed = await Testbed.create({ dir, replicas: 4, program: [process.execPath, BIN], ...options });
    defer(() => testbed.close());
    return new Rig(testbed);
  }

  static async start(options?: Partial<TestbedOptions>): Promise<Rig> {
    const rig = await Rig.create(options);
    await rig.testbed.start();
    return rig;
  }

  static async underLoad(options?: Partial<TestbedOptions>): Promise<Rig> {
    const rig = await Rig.start(options);
    rig.load.start(4);
    return rig;
  }

  get observer(): StatusPoller {
    this.lazyObserver ??= new StatusPoller(this.testbed, this.load);
    return this.lazyObserver;
  }

  /** Waits for so many more puts to be acknowledged. */
  async writes(count: number): Promise<void> {
    const { history } = this.load;
    const from = history.length;
    const puts = (): number => history.slice(from).filter(({ outcome }) => outcome?.result.type === 'put').length;
    await eventually(() => expect(puts()).toBeGreaterThanOrEqual(count));
  }

  logOf(replica: number): string {
    return readFileSync(this.testbed.subject(replica).logFile, 'utf8');
  }

  /** The replica's own address, past its proxy. */
  addressOf(replica: number): string {
    return `127.0.0.1:${this.testbed.network.ports.get(replica)}`;
  }

  async expectRightAnswers(): Promise<void> {
    const { load, testbed } = this;
    await load.stop();
    const client = testbed.connect();
    expect(await load.call(client, get(EVERY_KEY), PATIENT)).toBeDefined();
    expect(load.check()).toEqual({ verdict: 'linearizable', steps: expect.any(Number) });
    expect(testbed.subjects.flatMap(({ crashes }) => crashes)).toEqual([]);
  }

  async expectSound(): Promise<void> {
    const { observer, testbed } = this;
    await this.expectRightAnswers();
    await eventually(async () => expect(await observer.areAlike()).toBe(true));
    expect(observer.divergence).toBeUndefined();
    expect(testbed.honest.map(({ options }) => options.id).filter((id) => observer.accused.has(id))).toEqual([]);
  }
}
