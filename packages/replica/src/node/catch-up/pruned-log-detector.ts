/** In Δ: how long the log is waited for once some peers, but not all, say that they have pruned it. */
const PATIENCE = 30;
/** The share of the gap that must close in that time. */
const LEAST_GAIN = 1 / 16;

export interface Gap {
  readonly circle: readonly number[];
  readonly completeHeight: number;
  readonly committedHeight: number;
  /** Heights above the gap that have been fetched, as a finished epoch is from its end. */
  readonly chained?: number | undefined;
}

/**
 * Judges whether the log that we lack is beyond reach. A liar's "pruned" starts no transfer while an honest peer
 * serves the log, and a liar that trickles it cannot put one off.
 */
export class PrunedLogDetector {
  private readonly prunedHeights = new Map<number, number>();
  private trial: { readonly gap: number; seenMs: number; waitedMs: number; hadFullAnswer: boolean } | undefined;

  onAnswer(peer: number, prunedHeight: number, isFullAndOfUse: boolean): void {
    this.prunedHeights.set(peer, prunedHeight);
    if (this.trial && isFullAndOfUse) this.trial.hadFullAnswer = true;
  }

  /** We are not waiting for peers. */
  relax(): void {
    this.trial = undefined;
  }

  /** To be asked at least once in each Δ. */
  isCutOff({ circle, completeHeight, committedHeight, chained = 0 }: Gap, nowMs: number, deltaMs: number): boolean {
    const deniers = circle.filter((peer) => (this.prunedHeights.get(peer) ?? 0) > completeHeight).length;
    const gap = committedHeight - completeHeight - chained;
    if (deniers === 0) {
      this.relax();
      return false;
    }
    const trial = this.trial ?? { gap, seenMs: nowMs, waitedMs: 0, hadFullAnswer: false };
    // A pause of our own is not held against the peers.
    trial.waitedMs += Math.min(nowMs - trial.seenMs, deltaMs);
    trial.seenMs = nowMs;
    const isOver = trial.waitedMs >= PATIENCE * deltaMs;
    const isGaining = trial.hadFullAnswer && gap <= trial.gap * (1 - LEAST_GAIN);
    this.trial = isOver && isGaining ? undefined : trial;
    return deniers === circle.length || (isOver && !isGaining);
  }
}
