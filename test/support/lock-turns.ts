// Records who holds a lock when, whichever client they use.
import { expect } from 'vitest';

export interface Turn {
  readonly token: number;
  release(): Promise<unknown>;
}

export class LockTurns {
  readonly tokens: number[] = [];
  private readonly turns: Promise<unknown>[] = [];
  private holders = 0;
  private overlaps = 0;

  /** `work` takes long enough for a second holder to show. */
  constructor(private readonly work: () => Promise<unknown>) {}

  add(waiting: Promise<Turn>): void {
    const turn = waiting.then(async ({ token, release }) => {
      if (this.holders++ > 0) this.overlaps++;
      this.tokens.push(token);
      await this.work();
      this.holders--;
      await release();
    });
    this.turns.push(turn);
    turn.catch(() => {});
  }

  /** All are served, one at a time. A token is the revision of the join, so rising ones are also a fair order. */
  async expectAllInOrder(): Promise<void> {
    await Promise.all(this.turns);
    expect(this.overlaps).toBe(0);
    expect(this.tokens).toEqual([...new Set(this.tokens)].sort((a, b) => a - b));
  }
}
