// Follows a range from the first revision on, and writes down what it is told. It serves real and virtual clients.
import { type ClientCore, CompactedError, type WatchPoller } from '@strongkv/client';
import type { KeyRange } from '@strongkv/wire';
import type { Watched } from './linearizability/history.js';
import { reachedBy } from './linearizability/watches.js';

export class WatchRecorder {
  /** A new one begins wherever compaction ended the last. */
  readonly watched: Watched[] = [];
  private follower: WatchPoller;
  private awaited = 0;

  constructor(
    private readonly core: ClientCore,
    private readonly range: KeyRange,
  ) {
    this.follower = this.follow(1);
  }

  /** Also has the watch go that far without an event. The store must have reached the revision. */
  hasReached(revision: number): boolean {
    if (revision > this.awaited) this.follower.reach(revision);
    this.awaited = Math.max(this.awaited, revision);
    return this.watched.some((watched) => reachedBy(watched) >= revision);
  }

  private follow(fromRevision: number): WatchPoller {
    const { range } = this;
    const watched: Watched = { range, fromRevision, spans: [] };
    this.watched.push(watched);
    const follower = this.core.watch(
      { range, fromRevision, previous: true },
      {
        onSpan: (span) => watched.spans.push(span) > 0,
        onEnd: (error) => {
          // Any other end shows as a watch that never catches up.
          if (!(error instanceof CompactedError)) return;
          watched.compactRevision = error.compactRevision;
          this.follower = this.follow(error.compactRevision);
        },
      },
    );
    follower.reach(this.awaited);
    return follower;
  }
}
