// Times round trips on a link. A ping queues behind the frames that were sent before it, and is answered only when
// the other end has read them, so it meets the delay that they meet.
import { equalBytes, randomBytes } from '@strongkv/wire';

const NONCE_BYTES = 8;
/** A ping follows a frame only so often. Large frames are the slow ones, and are timed more closely. */
const GAP_MS = { small: 100, large: 10 } as const;
const LARGE_FRAME_BYTES = 64 * 1024;

export class RoundTripTimer {
  /** Of the ping that is under way. Nobody can answer before it has arrived, and so seem closer than they are. */
  private nonce: Uint8Array | undefined;
  private startMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly onRoundTrip: (ms: number) => void) {}

  /** For how long an answer has been awaited. */
  waitedMs(nowMs: number): number {
    return this.nonce ? nowMs - this.startMs : 0;
  }

  isDueAfter(frameBytes: number, nowMs: number): boolean {
    return !this.nonce && nowMs - this.startMs >= (frameBytes < LARGE_FRAME_BYTES ? GAP_MS.small : GAP_MS.large);
  }

  /** Gives the ping's payload. While one is unanswered, its time runs on. */
  start(nowMs: number): Uint8Array {
    if (!this.nonce) this.startMs = nowMs;
    this.nonce ??= randomBytes(NONCE_BYTES);
    return this.nonce;
  }

  onPong(payload: Uint8Array, nowMs: number): void {
    if (!this.nonce || !equalBytes(payload, this.nonce)) return;
    this.nonce = undefined;
    this.onRoundTrip(nowMs - this.startMs);
  }
}
