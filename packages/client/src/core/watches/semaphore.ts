export interface Resumable {
  resume(): void;
}

/** Lets only so many go on at once. The others are resumed in the order in which they came. */
export class Semaphore {
  private readonly holders = new Set<Resumable>();
  private readonly waiting = new Set<Resumable>();

  constructor(private readonly count: number) {}

  /** Tells whether it may go on now. */
  take(each: Resumable): boolean {
    (this.holders.has(each) || this.holders.size < this.count ? this.holders : this.waiting).add(each);
    return this.holders.has(each);
  }

  giveUp(each: Resumable): void {
    this.waiting.delete(each);
    const [next] = this.holders.delete(each) ? this.waiting : [];
    if (!next) return;
    this.waiting.delete(next);
    this.holders.add(next);
    next.resume();
  }
}
