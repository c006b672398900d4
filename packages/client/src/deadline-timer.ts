/** A longer delay would make `setTimeout` fire at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;
/** Few, because a browser's tab in the background stretches each timer. */
const PATIENCE_STEPS = 4;

export function now(): number {
  return performance.now();
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => new DeadlineTimer(resolve).set(now() + ms));
}

/** One timer on the monotonic clock. It never rings early, however far ahead it is set. */
export class DeadlineTimer {
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly ring: () => void) {}

  get isSet(): boolean {
    return this.timer !== undefined;
  }

  set(atMs: number): void {
    this.runAt(atMs, this.ring);
  }

  /** For a wait that ends in blaming a replica. It goes in steps, so a pause of our own uses up only one of them. */
  setPatience(waitMs: number): void {
    const step = (left: number): void =>
      left === 0 ? this.ring() : this.runAt(now() + waitMs / PATIENCE_STEPS, () => step(left - 1));
    step(PATIENCE_STEPS);
  }

  clear(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private runAt(atMs: number, run: () => void): void {
    this.clear();
    const delayMs = Math.min(Math.max(Math.ceil(atMs - now()), 0), MAX_DELAY_MS);
    this.timer = setTimeout(() => {
      this.timer = undefined;
      if (now() >= atMs) run();
      else this.runAt(atMs, run);
    }, delayMs);
  }
}
