// Progress of a whole stream. A client resumes all its watches from the revision that it is told, so each of them must
// have sent every event up to it, and none beyond. But each follows the store at its own pace: they wait at a barrier.

export interface WatchProgress {
  readonly sentThrough: number;
  readonly isOver: boolean;
  reach(revision: number): void;
}

export class ProgressBarrier {
  /** No event beyond it may be sent. */
  revision = Infinity;
  released: Promise<void> = Promise.resolve();
  private highestSent = 0;
  private readonly behind = new Set<WatchProgress>();
  private onAllArrived = (): void => {};

  get isActive(): boolean {
    return this.revision !== Infinity;
  }

  /** Calls `announce` once all watches are at one revision, of at least `minimum`. Calls must not overlap. */
  align(watches: Iterable<WatchProgress>, minimum: number, announce: (revision: number) => void): Promise<void> {
    const revision = Math.max(minimum, this.highestSent);
    this.revision = revision;
    for (const watch of watches) if (!this.hasArrived(watch)) this.behind.add(watch);
    this.released = new Promise((resolve) => {
      this.onAllArrived = () => {
        announce(revision);
        this.revision = Infinity;
        resolve();
      };
    });
    if (this.behind.size === 0) this.onAllArrived();
    for (const watch of this.behind) watch.reach(revision);
    return this.released;
  }

  noteSent(revision: number): void {
    this.highestSent = Math.max(this.highestSent, revision);
  }

  noteProgress(watch: WatchProgress): void {
    if (this.hasArrived(watch) && this.behind.delete(watch) && this.behind.size === 0) this.onAllArrived();
  }

  private hasArrived({ sentThrough, isOver }: WatchProgress): boolean {
    return isOver || sentThrough >= this.revision;
  }
}
