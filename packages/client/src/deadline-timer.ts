/** A longer delay would make `setTimeout` fire at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;
/** Few, because a browser's tab in the background stretches each timer. */
const WAIT_STEPS = 4;

export function now(): number {
  return performance.now();
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => new DeadlineTimer(resolve).set(now() + ms));
}

/** One timer on the monotonic clock. It never fires early, however far ahead it is set. */
export class DeadlineTimer {
  private timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly onDue: () => void) {}

  get isSet(): boolean {
    return this.timer !== undefined;
  }

  set(atMs: number): void {
    this.runAt(atMs, this.onDue);
  }

  /** For a wait that ends in blaming a replica. It goes in steps, so a pause of our own uses up only one of them. */
  setIgnoringPauses(waitMs: number): void {
    const step = (left: number): void =>
      left === 0 ? this.onDue() : this.runAt(now() + waitMs / WAIT_STEPS, () => step(left - 1));
    step(WAIT_STEPS);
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
