// Progress of a whole stream. A client resumes all its watches from the revision that it is told, so each of them must
// have sent every event up to it, and none beyond. But each follows the store at its own pace: they meet at a barrier.

export interface Runner {
  readonly through: number;
  readonly isOver: boolean;
  reach(revision: number): void;
}

export class ProgressBarrier {
  /** No event beyond it may be sent. */
  revision = Infinity;
  lifted: Promise<void> = Promise.resolve();
  private highestSent = 0;
  private readonly behind = new Set<Runner>();
  private onAllArrived = (): void => {};

  get isUp(): boolean {
    return this.revision !== Infinity;
  }

  /** Calls `announce` while all stand at one revision, which is at least `minimum`. One meeting at a time. */
  meet(runners: Iterable<Runner>, minimum: number, announce: (revision: number) => void): Promise<void> {
    const revision = Math.max(minimum, this.highestSent);
    this.revision = revision;
    for (const runner of runners) if (!this.hasArrived(runner)) this.behind.add(runner);
    this.lifted = new Promise((resolve) => {
      this.onAllArrived = () => {
        announce(revision);
        this.revision = Infinity;
        resolve();
      };
    });
    if (this.behind.size === 0) this.onAllArrived();
    for (const runner of this.behind) runner.reach(revision);
    return this.lifted;
  }

  noteSent(revision: number): void {
    this.highestSent = Math.max(this.highestSent, revision);
  }

  noteProgress(runner: Runner): void {
    if (this.hasArrived(runner) && this.behind.delete(runner) && this.behind.size === 0) this.onAllArrived();
  }

  private hasArrived({ through, isOver }: Runner): boolean {
    return isOver || through >= this.revision;
  }
}
