// How far a peer's wall clock is from ours. Question and answer are a WebSocket ping and pong, which a release that
// does not know them echoes and ignores.
import { concatBytes, equalBytes, randomBytes } from '@strongkv/wire';

/** No other ping has this length. */
const QUESTION_BYTES = 6;
const TIME_BYTES = 6;
/** A liar's figure must still encode. */
const MAX_TIME_MS = 2 ** (8 * TIME_BYTES) - 1;

/** The pong for a ping that asks the time. */
export function tellTime(ping: Uint8Array, wallMs: number): Uint8Array | undefined {
  if (ping.length !== QUESTION_BYTES) return undefined;
  const time = Buffer.alloc(TIME_BYTES);
  time.writeUIntBE(Math.min(Math.max(0, Math.round(wallMs)), MAX_TIME_MS), 0, TIME_BYTES);
  return concatBytes(ping, time);
}

export class ClockOffset {
  private question: { readonly nonce: Uint8Array; readonly askedAtMs: number } | undefined;
  private bounds: { readonly lowMs: number; readonly highMs: number } | undefined;

  /** Of all that the answers allow, the nearest to zero. So no delay makes a good clock look bad. */
  get aheadMs(): number | undefined {
    return this.bounds && Math.trunc(Math.max(this.bounds.lowMs, Math.min(0, this.bounds.highMs)));
  }

  /** Gives the ping's payload. While one is unanswered, its time runs on. */
  ask(nowMs: number): Uint8Array {
    this.question ??= { nonce: randomBytes(QUESTION_BYTES), askedAtMs: nowMs };
    return this.question.nonce;
  }

  onPong(payload: Uint8Array, nowMs: number, wallMs: number): void {
    const { question, bounds } = this;
    if (!question || payload.length !== QUESTION_BYTES + TIME_BYTES) return;
    if (!equalBytes(payload.subarray(0, QUESTION_BYTES), question.nonce)) return;
    this.question = undefined;
    // The peer read its clock between our question and now.
    const lowMs = Buffer.from(payload).readUIntBE(QUESTION_BYTES, TIME_BYTES) - wallMs;
    const highMs = lowMs + nowMs - question.askedAtMs;
    // A slow answer does not blur what a quick one has shown. One that contradicts it means that a clock has moved.
    const agrees = bounds && lowMs <= bounds.highMs && highMs >= bounds.lowMs;
    this.bounds = agrees
      ? { lowMs: Math.max(lowMs, bounds.lowMs), highMs: Math.min(highMs, bounds.highMs) }
      : { lowMs, highMs };
  }
}
