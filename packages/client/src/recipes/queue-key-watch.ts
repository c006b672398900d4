// Watching one contender's key, from a revision at which it was there. It watches no other key.
import { EMPTY, type Turn, utf8 } from '@strongkv/wire';
import { onAbort } from '../abort.js';
import { entryOf } from '../api/kv/entry.js';
import type { EventSpanStream } from '../api/watches/event-span-stream.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { LockQueue } from './lock-queue.js';
import { hasCode, retry } from './retry.js';

export class QueueKeyWatch {
  private spans: EventSpanStream | undefined;
  private onTurn: ((turn: Turn) => void) | undefined;

  constructor(
    private readonly queue: LockQueue,
    private readonly key: string,
    private readonly revision: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Opens the watch. */
  async untilGone(): Promise<void> {
    const { queue, key, revision, signal } = this;
    const query = {
      range: { start: utf8(key), end: EMPTY },
      previous: false,
      progressMs: CLIENT_LIMITS.lockProgressMs,
    };
    for (let knownAt = revision; ; ) {
      try {
        this.spans = queue.kv.spans({ ...query, fromRevision: knownAt + 1, wantsTurn: !!this.onTurn }, signal);
        for await (const { events, turn } of this.spans) {
          if (events.some(({ entry }) => !queue.isContender(entryOf(entry)))) return;
          if (turn) this.onTurn?.(turn);
        }
      } catch (error) {
        if (!hasCode(error, 'COMPACTED')) throw error;
      }
      const view = await retry(signal, () => queue.readKey(key, signal));
      if (!view.contenders.some((entry) => entry.createRevision <= revision)) return;
      knownAt = view.revision;
    }
  }

  /**
   * Resolves when the key is the first, or the queue has no index. Only `untilGone` brings the answer, so the caller
   * must abort the signal when that ends. It needs feature version 2.
   */
  nextTurn(): Promise<Turn> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const stopListening = onAbort(signal, () => reject(signal.reason));
      this.onTurn = (turn) => {
        this.onTurn = undefined;
        stopListening();
        resolve(turn);
      };
      this.spans?.askTurn();
    });
  }
}
