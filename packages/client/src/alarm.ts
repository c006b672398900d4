/** A longer delay would make `setTimeout` fire at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export function now(): number {
  return performance.now();
}

/** One timer on the monotonic clock. It never rings early, however far ahead it is set. */
export class Alarm {
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly ring: () => void) {}

  set(atMs: number): void {
    this.clear();
    const delayMs = Math.min(Math.max(Math.ceil(atMs - now()), 0), MAX_DELAY_MS);
    this.timer = setTimeout(() => (now() >= atMs ? this.ring() : this.set(atMs)), delayMs);
  }

  clear(): void {
    clearTimeout(this.timer);
  }
}
