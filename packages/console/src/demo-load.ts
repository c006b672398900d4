// Work for a dev cluster. Each worker writes a key of its own and reads it back, so that a wrong answer would show.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreClient } from '@strongkv/client';
import type { LoadLevel, LoadView } from './api-types.js';

/** The pause bounds the rate, and with it the history that the load leaves. */
const LEVELS: Record<LoadLevel, { readonly workers: number; readonly pauseMs: number }> = {
  off: { workers: 0, pauseMs: 0 },
  light: { workers: 1, pauseMs: 150 },
  heavy: { workers: 16, pauseMs: 10 },
};

const keyOf = (worker: number): string => `strongkv/load/${worker.toString(16)}`;

export class DemoLoad {
  /** Settles when the workers that have been started have stopped, and their keys are gone. */
  ended: Promise<void> = Promise.resolve();
  private level: LoadLevel = 'off';
  private stopping = new AbortController();
  private readonly written = new Set<string>();
  private writes = 0;
  private checked = 0;
  private wrong = 0;

  constructor(private readonly kv: StoreClient) {}

  get view(): LoadView {
    return { level: this.level, checked: this.checked, wrong: this.wrong };
  }

  set(level: LoadLevel): void {
    this.stopping.abort();
    this.stopping = new AbortController();
    this.level = level;
    const { workers, pauseMs } = LEVELS[level];
    const { signal } = this.stopping;
    const added = Array.from({ length: workers }, (_, worker) => this.work(keyOf(worker), pauseMs, signal));
    // Not sooner, or a put that is still on its way could overtake the deletes.
    this.ended = Promise.all([this.ended, ...added]).then(() => this.deleteKeys());
  }

  private async work(key: string, pauseMs: number, signal: AbortSignal): Promise<void> {
    this.written.add(key);
    while (!signal.aborted) {
      // Calls fail while the user has taken the quorum away, which the page shows anyway.
      await this.writeAndRead(key).catch(() => {});
      await sleep(pauseMs);
    }
  }

  private async writeAndRead(key: string): Promise<void> {
    const value = String(++this.writes);
    const { revision } = await this.kv.put(key, value);
    const entry = await this.kv.get(key, { revision });
    this.checked++;
    if (entry?.text() !== value) this.wrong++;
  }

  /** Without a quorum the keys stay, until the next load. */
  private async deleteKeys(): Promise<void> {
    if (this.level !== 'off' || this.written.size === 0) return;
    const success = [...this.written].map((key) => ({ delete: { key } }));
    this.written.clear();
    await this.kv.txn({ success }).catch(() => {});
  }
}
