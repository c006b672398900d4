// An application that stays connected through an upgrade. It never retries, so any failed call fails the test, and it
// remembers every acknowledged write.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Lease, Lock } from '@strongkv/client';
import { expect } from 'vitest';
import { defer } from '../support/cleanup.js';
import { eventually } from '../support/processes.js';

export const PREFIX = 'app/';
const DATA = `${PREFIX}data/`;
const LEASED_KEY = `${PREFIX}alive`;
const TTL_MS = 20_000;
/** Leaves the replicas enough of a small machine. */
const PAUSE_MS = 40;
const CALLS_FOR_PROGRESS = 2;

/** A delete has no value. */
interface Change {
  readonly revision: number;
  readonly key: string;
  readonly value: string | undefined;
}

export class Application {
  private readonly acknowledged: Change[] = [];
  private readonly watched: Change[] = [];
  private readonly finished = { puts: 0, transactions: 0, gets: 0 };
  private readonly startMs = performance.now();
  private readonly loops: Promise<void>[];
  private failure: unknown;
  private isStopping = false;

  private constructor(
    readonly kv: Client,
    private readonly lease: Lease,
    private readonly lock: Lock,
  ) {
    defer(() => (this.isStopping = true));
    const fail = (error: unknown): void => {
      this.failure ??= error;
    };
    for (const { signal } of [lease, lock]) signal.addEventListener('abort', () => fail(signal.reason));
    this.watch().catch(fail);
    this.loops = [
      this.repeat('puts', (count) => this.put(count)),
      this.repeat('transactions', (count) => this.transact(count)),
      this.repeat('gets', () => this.get()),
    ].map((loop) => loop.catch(fail));
  }

  static async start(kv: Client): Promise<Application> {
    const lease = await kv.lease({ ttlMs: TTL_MS, keepAlive: true });
    await kv.put(LEASED_KEY, 'yes', { lease });
    return new Application(kv, lease, await kv.lock(`${PREFIX}lock`, { ttlMs: TTL_MS }));
  }

  get summary(): string {
    const { puts, transactions, gets } = this.finished;
    return `${puts} puts, ${transactions} transactions, ${gets} gets, ${this.watched.length} events`;
  }

  /** Waits until a call of each kind has both begun and succeeded. */
  async progress(): Promise<void> {
    const before = Object.values(this.finished);
    await eventually(() => {
      const gains = Object.values(this.finished).map((count, index) => count - (before[index] ?? 0));
      if (!this.failure) expect(Math.min(...gains), 'calls that succeeded').toBeGreaterThanOrEqual(CALLS_FOR_PROGRESS);
    });
    this.throwFailure();
  }

  async stopAndVerify(): Promise<void> {
    // Or a lease that is never renewed would pass.
    await sleep(Math.max(0, this.startMs + 2 * TTL_MS - performance.now()));
    this.isStopping = true;
    await Promise.all(this.loops);
    this.throwFailure();

    // The watch is in order, so it has nothing more to give once it has given this.
    await this.write(`${DATA}end`, '');
    await eventually(() => this.failure ?? expect(this.watched.at(-1)?.key).toBe(`${DATA}end`));
    this.throwFailure();
    const history = this.acknowledged.toSorted((a, b) => a.revision - b.revision);
    expect(this.watched).toEqual(history);
    const stored = await this.kv.list({ prefix: DATA }).toArray();
    expect(new Map(stored.map((entry) => [entry.key, [entry.text(), entry.version, entry.modRevision]]))).toEqual(
      stateAfter(history),
    );

    expect((await this.kv.get(LEASED_KEY))?.lease).toBe(this.lease.id);
    expect((await this.kv.txn({ compare: [this.lock.held] })).succeeded).toBe(true);
  }

  private throwFailure(): void {
    if (this.failure) throw new Error('the application failed', { cause: this.failure });
  }

  private async repeat(kind: keyof typeof this.finished, call: (count: number) => Promise<void>): Promise<void> {
    while (!this.isStopping) {
      await call(this.finished[kind] + 1);
      this.finished[kind]++;
      await sleep(PAUSE_MS);
    }
  }

  private async watch(): Promise<void> {
    for await (const { revision, key, entry } of this.kv.watch({ prefix: DATA })) {
      this.watched.push({ revision, key, value: entry?.text() });
    }
  }

  private async write(key: string, value: string): Promise<void> {
    this.acknowledged.push({ revision: (await this.kv.put(key, value)).revision, key, value });
  }

  /** Each to a key of its own, so that no later write covers up a lost one. */
  private async put(count: number): Promise<void> {
    const key = `${DATA}put/${count}`;
    await this.write(key, `${count}`);
    if (count % 10 !== 0) return;
    this.acknowledged.push({ revision: (await this.kv.delete(key)).revision, key, value: undefined });
  }

  /** Fails if the one before it was lost or ran twice, or if the lock is gone. */
  private async transact(count: number): Promise<void> {
    const puts = ['count', 'count-copy'].map((name) => ({ key: DATA + name, value: `${count}` }));
    const { succeeded, revision } = await this.kv.txn({
      compare: [this.lock.held, { key: `${DATA}count`, version: count - 1 }],
      success: puts.map((put) => ({ put })),
    });
    expect(succeeded, `the compares of transaction ${count}`).toBe(true);
    this.acknowledged.push(...puts.map((put) => ({ revision, ...put })));
  }

  private async get(): Promise<void> {
    const least = this.finished.transactions;
    const count = Number((await this.kv.get(`${DATA}count`))?.text() ?? 0);
    expect(count).toBeGreaterThanOrEqual(least);
    expect(count).toBeLessThanOrEqual(this.finished.transactions + 1);
  }
}

/** The value, version and revision of each key. */
function stateAfter(history: readonly Change[]): Map<string, [string, number, number]> {
  const state = new Map<string, [string, number, number]>();
  for (const { revision, key, value } of history) {
    if (value === undefined) state.delete(key);
    else state.set(key, [value, (state.get(key)?.[1] ?? 0) + 1, revision]);
  }
  return state;
}
