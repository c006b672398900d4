// Which chunk of a snapshot to ask of which source. Replicas and backups fetch by the same plan.

/** Chunks are handed on in order, and so many may be on their way or waiting. */
const WINDOW = 8;
/** A source takes over a chunk that it would itself have brought this many times by now. */
const TAKEOVER_FACTOR = 2;
const LEAST_PATIENCE_MS = 2;

/** The chunk to ask for now, or else when one will be late. */
export type Assignment = { readonly index: number } | { readonly notBeforeMs: number };

/**
 * Each source has one request open, so the fast ones bring the most. A chunk is late by the measure of the source
 * that would take it over, and so a slow one can hold up the window for only two of the fastest one's round trips.
 */
export class ChunkScheduler {
  private next = 0;
  private readonly received = new Map<number, Uint8Array>();
  /** By chunk. */
  private readonly askedAtMs = new Map<number, number>();
  /** By source: when it was last asked, and how long its last chunk took. */
  private readonly busySinceMs = new Map<number, number>();
  private readonly tookMs = new Map<number, number>();

  constructor(private readonly chunks: number) {}

  get isDone(): boolean {
    return this.next === this.chunks;
  }

  /** `firstPatienceMs` is the measure of a source that has brought nothing yet. */
  assign(source: number, nowMs: number, firstPatienceMs: number): Assignment {
    const tookMs = this.tookMs.get(source);
    const patienceMs = tookMs === undefined ? firstPatienceMs : Math.max(LEAST_PATIENCE_MS, TAKEOVER_FACTOR * tookMs);
    let late: number | undefined;
    let notBeforeMs = Number.POSITIVE_INFINITY;
    for (let index = this.next; index < Math.min(this.next + WINDOW, this.chunks); index++) {
      if (this.received.has(index)) continue;
      const askedAtMs = this.askedAtMs.get(index);
      if (askedAtMs === undefined) return { index };
      if (askedAtMs + patienceMs <= nowMs) late ??= index;
      notBeforeMs = Math.min(notBeforeMs, askedAtMs + patienceMs);
    }
    return late === undefined ? { notBeforeMs } : { index: late };
  }

  onAsked(source: number, index: number, nowMs: number): void {
    this.askedAtMs.set(index, nowMs);
    this.busySinceMs.set(source, nowMs);
  }

  onFailed(index: number): void {
    this.askedAtMs.delete(index);
  }

  /** The chunk must have been checked. Returns whether it is new. */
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
