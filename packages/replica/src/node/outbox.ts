import { invariant } from '@strongkv/wire';

/** Holds back messages and other visible effects until the syncs before them are done, and keeps their order. */
export class Outbox {
  /** For each sync under way, what waits for it. */
  private readonly held: (() => void)[][] = [];

  get pendingSyncs(): number {
    return this.held.length;
  }

  release(action: () => void): void {
    const waiting = this.held.at(-1);
    if (waiting) waiting.push(action);
    else action();
  }

  /** Holds back whatever is released from now on, until the returned function is called. */
  barrier(): () => void {
    const waiting: (() => void)[] = [];
    this.held.push(waiting);
    return () => {
      invariant(this.held.shift() === waiting, 'syncs end in the order in which they began');
      for (const action of waiting) action();
    };
  }
}
