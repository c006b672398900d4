/** In Δ: how long the log is waited for once some peers, but not all, say that they have pruned it. */
const WAIT_DELTAS = 30;
/** The share of the gap that must close in that time. */
const LEAST_GAIN = 1 / 16;

export interface LogGap {
  readonly linkedPeers: readonly number[];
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
  private wait: { readonly gap: number; seenMs: number; waitedMs: number; hadFullAnswer: boolean } | undefined;

  onAnswer(peer: number, prunedHeight: number, isFullAndOfUse: boolean): void {
    this.prunedHeights.set(peer, prunedHeight);
    if (this.wait && isFullAndOfUse) this.wait.hadFullAnswer = true;
  }

  /** We are not waiting for peers. */
  reset(): void {
    this.wait = undefined;
  }

  /** To be asked at least once in each Δ. */
  isCutOff(
    { linkedPeers, completeHeight, committedHeight, chained = 0 }: LogGap,
    nowMs: number,
    deltaMs: number,
  ): boolean {
    const prunedPeers = linkedPeers.filter((peer) => (this.prunedHeights.get(peer) ?? 0) > completeHeight).length;
    const gap = committedHeight - completeHeight - chained;
    if (prunedPeers === 0) {
      this.reset();
      return false;
    }
    const wait = this.wait ?? { gap, seenMs: nowMs, waitedMs: 0, hadFullAnswer: false };
    // A pause of our own is not held against the peers.
    wait.waitedMs += Math.min(nowMs - wait.seenMs, deltaMs);
    wait.seenMs = nowMs;
    const isOver = wait.waitedMs >= WAIT_DELTAS * deltaMs;
    const isGaining = wait.hadFullAnswer && gap <= wait.gap * (1 - LEAST_GAIN);
    this.wait = isOver && isGaining ? undefined : wait;
    return prunedPeers === linkedPeers.length || (isOver && !isGaining);
  }
}
