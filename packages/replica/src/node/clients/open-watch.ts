// What a replica holds for an open watch, and for the connection that it came on. None of it outlives that.
import type { QuietRange } from '@strongkv/state';
import { copyBytes, LIMITS, type Poll, toByteString, type Watch } from '@strongkv/wire';
import type { ClientLink } from '../ports.js';

/** A watch counts once more against the limits for each so many bytes of its bounds. */
const BOUND_BYTES_PER_WATCH = 256;
const NO_QUIET: QuietRange = { from: 0, through: -1 };

export class WatchConnection {
  readonly key: string;
  readonly watches = new Map<number, OpenWatch>();
  /** Those whose poll may have an answer now, longest waiting first. */
  readonly due = new Set<OpenWatch>();
  /** Of the spans that the client has not yet reported as read. */
  unreadWeight = 0;

  constructor(readonly link: ClientLink) {
    this.key = toByteString(link.key);
  }

  get canBeServed(): boolean {
    return this.due.size > 0 && this.unreadWeight < LIMITS.spanWindowBytes;
  }
}

export class OpenWatch {
  readonly watch: Watch;
  readonly weight: number;
  /** Undefined between an answer and the next poll. */
  poll: Poll | undefined;
  private quiet = NO_QUIET;
  /** The quiet range reaches the present, so it grows with every block that does not concern the watch. */
  private isStillQuiet = false;

  constructor(
    readonly client: WatchConnection,
    watch: Watch,
    readonly hash: Uint8Array,
  ) {
    const { start, end } = watch.range;
    this.watch = { ...watch, range: { start: copyBytes(start), end: copyBytes(end) } };
    this.weight = 1 + Math.floor((start.length + end.length) / BOUND_BYTES_PER_WATCH);
  }

  quietAt(revision: number): QuietRange {
    const { from, through } = this.quiet;
    return { from, through: this.isStillQuiet ? Math.max(through, revision) : through };
  }

  learn(quiet: QuietRange, revision: number): void {
    this.quiet = quiet;
    this.isStillQuiet = quiet.through >= revision;
  }

  forget(): void {
    this.quiet = NO_QUIET;
    this.isStillQuiet = false;
  }

  /** Something may have happened after this revision. */
  endQuietAt(revision: number): void {
    this.quiet = this.quietAt(revision);
    this.isStillQuiet = false;
  }
}
