// Notices that this process has not run for a while. If it was stopped, the monotonic clock jumps. If the machine was
// suspended, only the wall clock does, and so does a wall clock that is set: nothing here can tell those two apart.
import { DeadlineTimer, now } from '../deadline-timer.js';
import { CLIENT_LIMITS } from '../limits.js';

const REMEMBERED_JUMPS = 16;

export interface Pause {
  readonly lengthMs: number;
  /** The part of it that only the wall clock has seen. */
  readonly uncountedMs: number;
}

export class PauseDetector {
  private readonly listeners: ((pause: Pause) => void)[] = [];
  private readonly timer = new DeadlineTimer(() => this.poll());
  /** How far the wall clock went on alone, oldest first. */
  private readonly jumps: { readonly atMs: number; lengthMs: number }[] = [];
  private monotonicMs = now();
  private wallMs = Date.now();

  constructor() {
    this.poll();
  }

  onPause(listener: (pause: Pause) => void): void {
    this.listeners.push(listener);
  }

  /** Tells the listeners of a pause since the last check. Whatever may be the first to run after one calls it. */
  check(): void {
    const [monotonicMs, wallMs] = [now(), Date.now()];
    const countedMs = monotonicMs - this.monotonicMs;
    const uncountedMs = Math.max(0, wallMs - this.wallMs - countedMs);
    const hasJumped = uncountedMs >= CLIENT_LIMITS.pause.jumpMs;
    if (hasJumped) this.remember(uncountedMs);
    this.monotonicMs = monotonicMs;
    this.wallMs = wallMs;
    if (!hasJumped && countedMs < CLIENT_LIMITS.pause.shortMs) return;
    for (const listener of this.listeners) listener({ lengthMs: countedMs + uncountedMs, uncountedMs });
  }

  /** How much time may have passed since then that the monotonic clock has not counted. */
  uncountedSince(monotonicMs: number): number {
    return this.jumps.reduce((sum, { atMs, lengthMs }) => (atMs > monotonicMs ? sum + lengthMs : sum), 0);
  }

  stop(): void {
    this.timer.clear();
  }

  private poll(): void {
    this.timer.set(now() + CLIENT_LIMITS.pause.checkMs);
    this.check();
  }

  /** The oldest jump joins the next, which can only overstate the time since. */
  private remember(lengthMs: number): void {
    this.jumps.push({ atMs: now(), lengthMs });
    const [oldest, next] = this.jumps;
    if (this.jumps.length <= REMEMBERED_JUMPS || !oldest || !next) return;
    next.lengthMs += oldest.lengthMs;
    this.jumps.shift();
  }
}
