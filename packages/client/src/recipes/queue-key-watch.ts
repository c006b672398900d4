// Following one place in a line, from a revision at which it was there. It watches that key alone.
import { EMPTY, type Turn, utf8 } from '@strongkv/wire';
import { onAbort } from '../abort.js';
import { entryOf } from '../api/kv/entry.js';
import type { SpanStream } from '../api/watches/span-stream.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { LockQueue } from './lock-queue.js';
import { hasCode, persist } from './retry.js';

export class QueueKeyWatch {
  private spans: SpanStream | undefined;
  private onTurn: ((turn: Turn) => void) | undefined;

  constructor(
    private readonly line: LockQueue,
    private readonly key: string,
    private readonly revision: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Opens the watch. */
  async untilGone(): Promise<void> {
    const { line, key, revision, signal } = this;
    const query = {
      range: { start: utf8(key), end: EMPTY },
      previous: false,
      progressMs: CLIENT_LIMITS.lockProgressMs,
    };
    for (let knownAt = revision; ; ) {
      try {
        this.spans = line.kv.spans({ ...query, fromRevision: knownAt + 1, wantsTurn: !!this.onTurn }, signal);
        for await (const { events, turn } of this.spans) {
          if (events.some(({ entry }) => !line.isPlace(entryOf(entry)))) return;
          if (turn) this.onTurn?.(turn);
        }
      } catch (error) {
        if (!hasCode(error, 'COMPACTED')) throw error;
      }
      const standing = await persist(signal, () => line.readKey(key, signal));
      if (!standing.places.some((place) => place.createRevision <= revision)) return;
      knownAt = standing.revision;
    }
  }

  /**
   * Resolves when the place is the first, or the line has no index. Only `untilGone` brings the answer, so the caller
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
