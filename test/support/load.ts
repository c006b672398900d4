import type { Client } from '@strongkv/client';
import { defer } from './cleanup.js';

/** Writers that each overwrite one key with a count, so that the data stays small while the log grows. */
export class Load {
  /** The last acknowledged count of each key. */
  readonly acknowledged = new Map<string, number>();
  revision = 0;
  private isStopping = false;
  private readonly running: Promise<unknown>;

  constructor(private readonly kv: Client) {
    this.running = Promise.all([0, 1, 2].map((writer) => this.write(`load/${writer}`)));
    const settled = this.running.catch(() => {});
    defer(() => {
      this.isStopping = true;
      return kv.close().then(() => settled);
    });
  }

  /** Throws if any write failed. */
  async stop(): Promise<void> {
    this.isStopping = true;
    await this.running;
  }

  private async write(key: string): Promise<void> {
    for (let count = 1; !this.isStopping; count++) {
      const { revision } = await this.kv.put(key, `${count}`);
      this.acknowledged.set(key, count);
      this.revision = Math.max(this.revision, revision);
    }
  }
}
