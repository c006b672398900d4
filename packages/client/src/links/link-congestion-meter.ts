// Tells whether a link is full. A heartbeat queues behind the frames before it, in both directions, so it
// measures what no socket shows: the bytes that wait in the buffers of the kernel and of the network.
import type { LinkCongestion } from '../core/ports.js';

/** Less than this fills no line that is worth using. */
const BULK_BYTES = 8 * 1024;
/** A heartbeat is late once it has taken this much more than the fastest. Timed ones are also this far apart. */
const LATE_MS = 100;

interface Timed {
  readonly number: number;
  readonly sentAtMs: number;
  /** What it may be waiting behind. */
  bytes: number;
}

/** For one socket. */
export class LinkCongestionMeter {
  /** How many heartbeats have left, and how many have been answered. Replicas answer them in order. */
  sent = 0;
  answered = 0;
  private timed: Timed | undefined;
  private timedAtMs = -Infinity;
  private untimedBytes = 0;
  private last: LinkCongestion | undefined;

  constructor(
    /** The shortest that has been seen. */
    public roundTripMs: number,
  ) {}

  /** When a heartbeat should follow the bytes that have moved. */
  get heartbeatDueAtMs(): number {
    return !this.timed && this.untimedBytes >= BULK_BYTES ? this.timedAtMs + LATE_MS : Infinity;
  }

  get hasBulk(): boolean {
    return this.untimedBytes + (this.timed?.bytes ?? 0) >= BULK_BYTES;
  }

  /** A link whose replica hangs looks the same, until its silence ends it. */
  congestion(nowMs: number): LinkCongestion | undefined {
    const { timed } = this;
    if (!timed || timed.bytes < BULK_BYTES) return this.last;
    const lagMs = nowMs - timed.sentAtMs;
    return lagMs > this.roundTripMs + LATE_MS ? { atMs: nowMs, lagMs } : this.last;
  }

  onSent(bytes: number): void {
    this.untimedBytes += bytes;
  }

  onReceived(bytes: number): void {
    if (this.timed) this.timed.bytes += bytes;
    else this.untimedBytes += bytes;
  }

  onHeartbeat(nowMs: number): void {
    this.sent++;
    if (this.timed) return;
    this.timed = { number: this.sent, sentAtMs: nowMs, bytes: this.untimedBytes };
    this.timedAtMs = nowMs;
    this.untimedBytes = 0;
  }

  onAnswer(nowMs: number): void {
    this.answered = Math.min(this.answered + 1, this.sent);
    if (this.timed?.number !== this.answered) return;
    this.last = this.congestion(nowMs);
    this.roundTripMs = Math.min(this.roundTripMs, nowMs - this.timed.sentAtMs);
    this.timed = undefined;
  }
}
