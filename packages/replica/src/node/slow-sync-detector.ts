// A sender's next proposal waits for its last lock's sync, so its slow disk would slow every write.
import type { Cluster } from '@strongkv/wire';

/** So that one hiccup costs no change of view. */
const BLOCKS_IN_A_ROW = 5;

/** Notices that the other members keep committing without us, more than Δ before our lock is on disk. */
export class SlowSyncDetector {
  private height = 0;
  private readonly voters = new Set<number>();
  private quorumAtMs = Number.POSITIVE_INFINITY;
  private lateBlocks = 0;

  onLocked(height: number): void {
    this.height = height;
    this.voters.clear();
    this.quorumAtMs = Number.POSITIVE_INFINITY;
  }

  /** Unchecked: a quorum of peers holds an honest one, and a needless change of view is safe. */
  onCommitVote({ memberNumbers, quorums }: Cluster, peer: number, height: number, nowMs: number): void {
    if (height !== this.height || !memberNumbers.includes(peer)) return;
    if (this.voters.add(peer).size === quorums.full) this.quorumAtMs = Math.min(this.quorumAtMs, nowMs);
  }

  /** Returns true if another sender would do better. If all disks are slow, none would. */
  onSynced({ deltaMs }: Cluster, nowMs: number): boolean {
    this.lateBlocks = nowMs - this.quorumAtMs > deltaMs ? this.lateBlocks + 1 : 0;
    return this.lateBlocks >= BLOCKS_IN_A_ROW;
  }
}
