/** A pause is seen short by up to one period. Waking at the busy rate would be most of an idle replica's work. */
const PERIOD_MS = { busy: 10, idle: 200 } as const;
const BUSY_SHARE = 0.05;

/** Measures how late the event loop runs a timer, whether for work, garbage collection or want of a core. */
export class EventLoopLag {
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly onLateness: (ms: number) => void) {}

  start(periodMs: number = PERIOD_MS.idle): void {
    const [startMs, idleBeforeMs] = [performance.now(), performance.nodeTiming.idleTime];
    this.timer = setTimeout(() => {
      const elapsedMs = performance.now() - startMs;
      const workedMs = elapsedMs - (performance.nodeTiming.idleTime - idleBeforeMs);
      this.onLateness(Math.max(0, elapsedMs - periodMs));
      this.start(workedMs > BUSY_SHARE * elapsedMs ? PERIOD_MS.busy : PERIOD_MS.idle);
    }, periodMs);
  }

  stop(): void {
    clearTimeout(this.timer);
  }
}
