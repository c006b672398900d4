interface Entry {
  readonly atMs: number;
  readonly order: number;
  readonly run: () => void;
}

/** Puts an entry behind all ordinary ones of its millisecond, including those that they add. */
const LAST = 2 ** 40;

const isBefore = (a: Entry, b: Entry): boolean => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order);

/** Virtual time: a heap of things to happen. Ties go by the order of scheduling, so a run is repeatable. */
export class EventQueue {
  nowMs = 0;
  steps = 0;
  private readonly heap: Entry[] = [];
  private scheduled = 0;

  after(delayMs: number, run: () => void): void {
    this.at(this.nowMs + delayMs, run);
  }

  at(atMs: number, run: () => void): void {
    this.push({ atMs: Math.max(atMs, this.nowMs), order: this.scheduled++, run });
  }

  /** For a protocol timer: a message that takes exactly Δ is on time. */
  atEndOf(atMs: number, run: () => void): void {
    this.push({ atMs: Math.max(atMs, this.nowMs), order: LAST + this.scheduled++, run });
  }

  /** Returns whether `isDone` came true by `limitMs`. */
  runUntil(isDone: () => boolean, limitMs: number): boolean {
    while (!isDone()) {
      const next = this.heap[0];
      if (next === undefined || next.atMs > limitMs) {
        this.nowMs = Math.max(this.nowMs, limitMs);
        return false;
      }
      this.removeFirst();
      this.nowMs = next.atMs;
      this.steps++;
      next.run();
    }
    return true;
  }

  private push(entry: Entry): void {
    const { heap } = this;
    let index = heap.length;
    while (index > 0) {
      const parent = heap[(index - 1) >> 1] as Entry;
      if (!isBefore(entry, parent)) break;
      heap[index] = parent;
      index = (index - 1) >> 1;
    }
    heap[index] = entry;
  }

  private removeFirst(): void {
    const { heap } = this;
    const last = heap.pop();
    if (last === undefined || heap.length === 0) return;
    let index = 0;
    for (let child = 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as Entry, heap[child] as Entry)) child++;
      if (!isBefore(heap[child] as Entry, last)) break;
      heap[index] = heap[child] as Entry;
      index = child;
    }
    heap[index] = last;
  }
}
