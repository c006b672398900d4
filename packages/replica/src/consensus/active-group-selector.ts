// Whom a sender names as the next active group. Any choice is safe: a bad one only costs a block its early stop.
import { activeGroupSize, usesActiveGroups } from '@strongkv/wire';
import type { ConsensusContext } from './context.js';

/** An endorsement is late if it comes this share of Δ after a quorum's. */
const LATE_SHARE_OF_DELTA = 1 / 20;
/** A late member is avoided for so many times its lag. A liar that joins a group to stall it thus gains under 1%. */
const AVOIDANCE_PER_LAG = 300;

interface MemberRecord {
  readonly member: number;
  /** The members with the earliest are chosen. So a group stays as it is until one of them is late. */
  avoidUntilMs: number;
}

/** For one view. It learns only from our own blocks, since a lying sender can make any member look late. */
export class ActiveGroupSelector {
  /** Starting with the next sender, so that the last one, which may have just failed, is chosen last. */
  private readonly others: MemberRecord[];

  constructor(
    private readonly context: ConsensusContext,
    private readonly isLinkLost: (member: number) => boolean,
  ) {
    const { length } = context.cluster.members;
    this.others = Array.from({ length: length - 1 }, (_, step) => ({
      member: (context.self + 1 + step) % length,
      avoidUntilMs: Number.NEGATIVE_INFINITY,
    }));
  }

  /** As a header names it. */
  select(): Uint8Array | undefined {
    const { cluster, self } = this.context;
    if (!usesActiveGroups(cluster)) return undefined;
    const isLost = ({ member }: MemberRecord): number => Number(this.isLinkLost(member));
    const ranked = this.others.toSorted((a, b) => isLost(a) - isLost(b) || a.avoidUntilMs - b.avoidUntilMs || 0);
    const partners = ranked.slice(0, activeGroupSize(cluster) - 1).map(({ member }) => member);
    return Uint8Array.of(self, ...partners).sort();
  }

  /** When a block of ours has committed. `endorsedAtMs` has the arrival of each endorsement so far, in that order. */
  review(endorsedAtMs: ReadonlyMap<number, number>): void {
    const { cluster, now, timing } = this.context;
    const quorumAtMs = [...endorsedAtMs.values()][cluster.quorums.full - 1];
    if (quorumAtMs === undefined) return;
    for (const record of this.others) {
      const lagMs = (endorsedAtMs.get(record.member) ?? now.monotonicMs) - quorumAtMs;
      if (lagMs <= LATE_SHARE_OF_DELTA * cluster.deltaMs) continue;
      // No member can cost a block more than its full phases.
      const costMs = Math.min(lagMs, cluster.faults * timing.phaseMs);
      record.avoidUntilMs = Math.max(record.avoidUntilMs, now.monotonicMs + AVOIDANCE_PER_LAG * costMs);
    }
  }
}
