// Decides which source to ask for which chunk of a snapshot. Replicas and backups both download with it.

/** Chunks are delivered in order. At most this many are in flight or waiting for an earlier one. */
const WINDOW = 8;
/** A source takes over another's chunk once that has taken this many times as long as its own last one. */
const TAKEOVER_FACTOR = 2;
const MIN_TIMEOUT_MS = 2;

/** The chunk to ask for now, or else the time at which one will be overdue. */
export type Assignment = { readonly index: number } | { readonly notBeforeMs: number };

/**
 * Each source has one request open, so fast sources deliver the most. Whether a chunk is overdue depends on the speed
 * of the source that would take it over, so a slow source stalls the window for only two round trips of the fastest.
 */
export class ChunkScheduler {
  private next = 0;
  private readonly received = new Map<number, Uint8Array>();
  /** When each outstanding chunk was asked for. */
  private readonly askedAtMs = new Map<number, number>();
  /** By source: when it was last asked, and how long its last chunk took. */
  private readonly busySinceMs = new Map<number, number>();
  private readonly tookMs = new Map<number, number>();

  constructor(private readonly chunks: number) {}

  get isDone(): boolean {
    return this.next === this.chunks;
  }

  /** `initialTimeoutMs` applies to a source that has not delivered a chunk yet. */
  assign(source: number, nowMs: number, initialTimeoutMs: number): Assignment {
    const tookMs = this.tookMs.get(source);
    const timeoutMs = tookMs === undefined ? initialTimeoutMs : Math.max(MIN_TIMEOUT_MS, TAKEOVER_FACTOR * tookMs);
    let overdue: number | undefined;
    let notBeforeMs = Number.POSITIVE_INFINITY;
    for (let index = this.next; index < Math.min(this.next + WINDOW, this.chunks); index++) {
      if (this.received.has(index)) continue;
      const askedAtMs = this.askedAtMs.get(index);
      if (askedAtMs === undefined) return { index };
      if (askedAtMs + timeoutMs <= nowMs) overdue ??= index;
      notBeforeMs = Math.min(notBeforeMs, askedAtMs + timeoutMs);
    }
    return overdue === undefined ? { notBeforeMs } : { index: overdue };
  }

  onAsked(source: number, index: number, nowMs: number): void {
    this.askedAtMs.set(index, nowMs);
    this.busySinceMs.set(source, nowMs);
  }

  onFailed(index: number): void {
    this.askedAtMs.delete(index);
  }

  /** The caller must have verified the chunk. Returns whether it is new. */
  onChunk(source: number, index: number, chunk: Uint8Array, nowMs: number): boolean {
    const sinceMs = this.busySinceMs.get(source);
    if (sinceMs !== undefined) this.tookMs.set(source, nowMs - sinceMs);
    this.askedAtMs.delete(index);
    if (index < this.next || this.received.has(index)) return false;
    this.received.set(index, chunk);
    return true;
  }

  /** The next chunk in order, if it has come. */
  take(): Uint8Array | undefined {
    const chunk = this.received.get(this.next);
    if (chunk) this.received.delete(this.next++);
    return chunk;
  }
}
