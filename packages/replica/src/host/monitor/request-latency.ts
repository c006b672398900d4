import { LIMITS } from '@strongkv/wire';

/** Above what the mempool and the waiting reads can hold. Only requests that got no answer are ever pushed out. */
const MAX_OPEN = 16_384;

/** Enough of the hash to tell open requests apart, and small enough that V8 allocates nothing for it. */
const tagOf = (hash: Uint8Array): number =>
  (hash[0] ?? 0) | ((hash[1] ?? 0) << 8) | ((hash[2] ?? 0) << 16) | (((hash[3] ?? 0) & 0x3f) << 24);

/** No request lives so long: its client left before the answer, and this is another with the same tag. */
const isStale = (startMs: number, nowMs: number): boolean => nowMs - startMs > LIMITS.expiryDistanceMs;

/** Times requests from their first arrival to their answer. */
export class RequestLatency {
  private readonly startsMs = new Map<number, number>();

  start(hash: Uint8Array, nowMs: number): void {
    const tag = tagOf(hash);
    const startMs = this.startsMs.get(tag);
    if (startMs !== undefined && !isStale(startMs, nowMs)) return;
    if (startMs !== undefined) this.startsMs.delete(tag);
    if (this.startsMs.size >= MAX_OPEN) this.startsMs.delete(this.startsMs.keys().next().value ?? 0);
    this.startsMs.set(tag, nowMs);
  }

  /** Undefined if a block brought the request before its client did. */
  stop(hash: Uint8Array, nowMs: number): number | undefined {
    const tag = tagOf(hash);
    const startMs = this.startsMs.get(tag);
    this.startsMs.delete(tag);
    return startMs === undefined || isStale(startMs, nowMs) ? undefined : nowMs - startMs;
  }
}
