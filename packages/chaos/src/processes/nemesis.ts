// Carries faults out.
import type { StoreClient } from '@strongkv/client';
import { createSigner, generateSecretKey, utf8 } from '@strongkv/wire';
import { ClientFlood, FLOOD_PREFIX } from './client-flood.js';
import type { Fault } from './schedule.js';
import type { Testbed } from './testbed.js';

export type Heal = () => Promise<void> | void;

export class Nemesis {
  readonly flood: ClientFlood;
  private readonly floodKey = createSigner(generateSecretKey());

  constructor(private readonly testbed: Testbed) {
    this.flood = new ClientFlood(testbed.cluster, this.floodKey);
  }

  /** Must come before a client flood. */
  async enrolFlooder(admin: StoreClient, options: { timeoutMs: number; signal?: AbortSignal }): Promise<void> {
    const prefix = utf8(FLOOD_PREFIX);
    await admin.execute({ type: 'grant', publicKey: this.floodKey.publicKey, role: 'WRITE', prefix }, options);
  }

  async inject({ kind, victims, impairments }: Pick<Fault, 'kind' | 'victims' | 'impairments'>): Promise<Heal> {
    const { testbed } = this;
    const subjects = victims.map((index) => testbed.subject(index));
    switch (kind) {
      case 'kill':
      case 'kill-all':
        await Promise.all(subjects.map((subject) => subject.kill()));
        return () => testbed.start(subjects);
      case 'pause':
        for (const subject of subjects) subject.pause();
        return () => {
          for (const subject of subjects) subject.resume();
        };
      case 'client-flood': {
        const over = new AbortController();
        const flooding = this.flood.run(over.signal);
        return () => {
          over.abort();
          return flooding;
        };
      }
      case 'partition':
      case 'one-way':
      case 'delay':
      case 'lose-replies': {
        const lifts = impairments.map((impairment) => testbed.network.impair(impairment));
        return () => {
          // Replies that were held back go down with their connections, so the clients have to ask again.
          if (kind === 'lose-replies') testbed.network.impair({ from: victims, to: ['clients'], effect: 'reset' })();
          for (const lift of lifts) lift();
        };
      }
    }
  }
}
