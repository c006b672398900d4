// The console is connected to the cluster only while a page keeps calling.
import { setTimeout as sleep } from 'node:timers/promises';
import { StoreClient } from '@strongkv/client';
import type { Cluster, Signer } from '@strongkv/wire';
import { ClusterMonitor } from './cluster-monitor.js';
import { DemoLoad } from './demo-load.js';
import { HttpError } from './http-error.js';
import { CONSOLE_LIMITS } from './limits.js';

export interface ActiveConnection {
  readonly kv: StoreClient;
  readonly monitor: ClusterMonitor;
  readonly load: DemoLoad;
}

interface Credentials {
  readonly cluster: Cluster;
  readonly signer: Signer;
  readonly timeoutMs?: number | undefined;
}

export class OnDemandConnection {
  private active: ActiveConnection | undefined;
  private ending: Promise<unknown> = Promise.resolve();
  private idleTimer: NodeJS.Timeout | undefined;
  private openCalls = 0;
  private isClosed = false;

  constructor(
    private credentials: Credentials,
    private readonly idleMs: number = CONSOLE_LIMITS.idleMs,
  ) {}

  async use<Result>(call: (active: ActiveConnection) => Promise<Result>): Promise<Result> {
    if (this.isClosed) throw new HttpError(503, 'the console is stopping');
    clearTimeout(this.idleTimer);
    this.active ??= this.connect();
    this.openCalls++;
    try {
      return await call(this.active);
    } finally {
      if (--this.openCalls === 0 && !this.isClosed) this.idleTimer = setTimeout(() => this.disconnect(), this.idleMs);
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.idleTimer);
    this.disconnect();
    await this.ending;
  }

  private connect(): ActiveConnection {
    const { cluster, signer, timeoutMs } = this.credentials;
    const kv = new StoreClient(cluster, signer, timeoutMs, { isOperator: true });
    return { kv, monitor: new ClusterMonitor(kv), load: new DemoLoad(kv) };
  }

  private disconnect(): void {
    if (this.active === undefined) return;
    const { kv, load } = this.active;
    this.active = undefined;
    // The members that the cluster file names may be gone by the next connection.
    this.credentials = { ...this.credentials, cluster: kv.cluster };
    load.set('off');
    const cleanedUp = Promise.race([load.ended, sleep(CONSOLE_LIMITS.cleanupMs, undefined, { ref: false })]);
    this.ending = Promise.all([this.ending, cleanedUp]).then(() => kv.close());
  }
}
