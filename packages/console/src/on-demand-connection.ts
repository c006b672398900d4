// The console is connected to the cluster only while a page keeps calling.
import { setTimeout as sleep } from 'node:timers/promises';
import { StoreClient } from '@strongkv/client';
import type { Cluster, Signer } from '@strongkv/wire';
import { ClusterMonitor } from './cluster-monitor.js';
import { DemoLoad } from './demo-load.js';
import { HttpError } from './http-error.js';
import { CONSOLE_LIMITS } from './limits.js';

export interface Visit {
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
  private visit: Visit | undefined;
  private ending: Promise<unknown> = Promise.resolve();
  private idleTimer: NodeJS.Timeout | undefined;
  private openCalls = 0;
  private isClosed = false;

  constructor(
    private credentials: Credentials,
    private readonly idleMs: number = CONSOLE_LIMITS.idleMs,
  ) {}

  async during<Result>(call: (visit: Visit) => Promise<Result>): Promise<Result> {
    if (this.isClosed) throw new HttpError(503, 'the console is stopping');
    clearTimeout(this.idleTimer);
    this.visit ??= this.begin();
    this.openCalls++;
    try {
      return await call(this.visit);
    } finally {
      if (--this.openCalls === 0 && !this.isClosed) this.idleTimer = setTimeout(() => this.end(), this.idleMs);
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.idleTimer);
    this.end();
    await this.ending;
  }

  private begin(): Visit {
    const { cluster, signer, timeoutMs } = this.credentials;
    const kv = new StoreClient(cluster, signer, timeoutMs, { isOperator: true });
    return { kv, monitor: new ClusterMonitor(kv), load: new DemoLoad(kv) };
  }

  private end(): void {
    if (this.visit === undefined) return;
    const { kv, load } = this.visit;
    this.visit = undefined;
    // The members that the cluster file names may be gone by the next visit.
    this.credentials = { ...this.credentials, cluster: kv.cluster };
    load.set('off');
    const tidied = Promise.race([load.ended, sleep(CONSOLE_LIMITS.tidyMs, undefined, { ref: false })]);
    this.ending = Promise.all([this.ending, tidied]).then(() => kv.close());
  }
}
