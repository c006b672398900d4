// Clients that call the cluster one command after another, and write down what they saw.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreClient } from '@strongkv/client';
import { minLeaseTtlMs } from '@strongkv/state';
import { type Command, leaseMarginMs, type Outcome, StrongKvError } from '@strongkv/wire';
import { EVERY_KEY, rangeOf } from '../commands.js';
import type { CheckResult, Operation } from '../linearizability/history.js';
import { checkHistory } from '../linearizability/search.js';
import type { SeededRandom } from '../seeded-random.js';
import { WatchRecorder } from '../watch-recorder.js';
import { Workload } from '../workload.js';
import type { Testbed } from './testbed.js';

/** In Δ. Shorter than many faults, so that some outcomes stay unknown. */
const CALL_TIMEOUT_DELTAS = 20;
/** Between a client's calls. It keeps the history of a long run small enough to hold. */
const MAX_THINK_MS = 20;

interface CallTerms {
  readonly client?: number;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

export class RecordingClients {
  readonly history: Operation[] = [];
  /** When each call began that the client said had changed nothing. The checker holds it to that, by not being told. */
  readonly refusedAt: number[] = [];
  answered = 0;
  private readonly startMs = performance.now();
  private readonly workload: Workload;
  private loops: Promise<void>[] = [];
  private watchers: WatchRecorder[] = [];
  private isRunning = false;

  constructor(
    private readonly testbed: Testbed,
    private readonly random: SeededRandom,
  ) {
    this.workload = new Workload(random.fork(), { leaseTtlMs: minLeaseTtlMs(testbed.cluster) });
  }

  /** The history's clock. */
  get nowMs(): number {
    return performance.now() - this.startMs;
  }

  start(clients: number): void {
    this.isRunning = true;
    const { core } = this.testbed.connect().connection;
    this.watchers = [EVERY_KEY, 'k1', ['lease-', 'lease.'] as const].map(
      (keys) => new WatchRecorder(core, rangeOf(keys)),
    );
    this.loops = Array.from({ length: clients }, (_, index) => this.loop(index + 1));
    // A failure comes out of `stop`.
    void Promise.allSettled(this.loops);
  }

  /** Waits for the calls that are under way. */
  async stop(): Promise<void> {
    this.isRunning = false;
    await Promise.all(this.loops);
  }

  /** One call that goes into the history. Gives undefined if it got no answer. */
  async call(
    store: Pick<StoreClient, 'connection'>,
    command: Command,
    terms: CallTerms = {},
  ): Promise<Outcome | undefined> {
    const invokedAt = this.nowMs;
    const { client = 0, timeoutMs = CALL_TIMEOUT_DELTAS * this.testbed.cluster.deltaMs, signal } = terms;
    try {
      const { outcome } = await store.connection.submit(command, { timeoutMs, signal, alone: false });
      this.history.push({ client, command, invokedAt, completedAt: this.nowMs, outcome });
      this.answered++;
      this.workload.observe(command, outcome);
      return outcome;
    } catch (error) {
      const code = error instanceof StrongKvError ? error.code : undefined;
      if (code === 'UNAVAILABLE') this.refusedAt.push(invokedAt);
      else if (code !== 'OUTCOME_UNKNOWN') throw error;
      else this.history.push({ client, command, invokedAt, completedAt: undefined, outcome: undefined });
      return undefined;
    }
  }

  /** Whether every watch has come as far as any answer. */
  haveWatchesCaughtUp(): boolean {
    const revision = this.history.reduce((last, { outcome }) => Math.max(last, outcome?.revision ?? 0), 0);
    return this.watchers.filter((watcher) => !watcher.hasReached(revision)).length === 0;
  }

  check(): CheckResult {
    const { cluster } = this.testbed;
    // A liar may stamp the grant's block as early, and the expiry's as late, as honest replicas allow.
    const clockSlackMs = leaseMarginMs(cluster);
    return checkHistory(this.history, { clockSlackMs, watches: this.watchers.flatMap(({ watched }) => watched) });
  }

  private async loop(client: number): Promise<void> {
    const store = this.testbed.connect();
    while (this.isRunning) {
      await this.call(store, this.workload.next(client), { client });
      await sleep(this.random.between(0, MAX_THINK_MS));
    }
  }
}
