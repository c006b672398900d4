const SLOT_MS = 1000;
const SLOTS = 3;
/** An idle disk gives no samples, and is not held to old ones. */
const MEMORY_MS = 15_000;

/** What a delay keeps reaching: the least of the worst in each of the last three whole seconds that had a sample. */
export class SustainedDelay {
  private slots: { readonly startMs: number; worst: number }[] = [];

  add(value: number, nowMs: number): void {
    const open = this.slots.at(-1);
    if (open && nowMs - open.startMs < SLOT_MS) open.worst = Math.max(open.worst, value);
    else this.slots = [...this.slots.slice(-SLOTS), { startMs: nowMs, worst: value }];
  }

  at(nowMs: number): number {
    const whole = this.slots.filter(({ startMs }) => nowMs - startMs >= SLOT_MS && nowMs - startMs < MEMORY_MS);
    return whole.length < SLOTS ? 0 : Math.min(...whole.slice(-SLOTS).map(({ worst }) => worst));
  }
}
