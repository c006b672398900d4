// Whose votes have come, block after block. A certificate cannot tell, as it holds only the first n − t.
// Signatures are not checked here: a liar gains no more by a false vote than by a true one that comes too late to matter.
import { type Cluster, type MissedBlocks, type PeerMessage, senderOf } from '@strongkv/wire';
import { timingOf } from '../../consensus/timing.js';

/** A restart bars a member from two blocks at most. */
const LEAST_MISSED = 3;
/** In a burst of blocks, a member that executes a little behind the others backs none, and is no worse for it. */
const LASTING_MS = 2000;
const LEAST_GRACE_MS = 500;
const FRESH_START_MS = 60_000;
/** Past this, further blocks are held against nobody. */
const MAX_PENDING_BLOCKS = 4096;

interface Voter {
  backedHeight: number;
  commitVoteHeight: number;
  isLinked: boolean;
  freshStartMs: number;
  mayStartAfreshAtMs: number;
  run:
    | { readonly count: number; readonly lastHeight: number; readonly firstMs: number; readonly lastMs: number }
    | undefined;
}

interface PendingBlock {
  readonly height: number;
  readonly committedAtMs: number;
  /** Those whose votes had not come by then. */
  readonly awaited: readonly Voter[];
}

const votedHeightOf = (voter: Voter): number => Math.min(voter.backedHeight, voter.commitVoteHeight);

export class MissedVoteTracker {
  /** The last that committed without our own votes. */
  skippedHeight = 0;
  private readonly voters = new Map<number, Voter>();
  private pending: PendingBlock[] = [];
  private refusedHeight = 0;

  constructor(private readonly replica: { readonly cluster: Cluster; readonly self: number }) {}

  get hasRefused(): boolean {
    return this.refusedHeight > votedHeightOf(this.voterAt(this.replica.self));
  }

  onRefused(height: number): void {
    this.refusedHeight = height;
  }

  /** Votes are lost with a link, so a new one wipes the record. But not again and again, or a liar would only redial. */
  onLink(replicaNumber: number, isUp: boolean, nowMs: number): void {
    const voter = this.voterAt(replicaNumber);
    voter.isLinked = isUp;
    if (!isUp || nowMs < voter.mayStartAfreshAtMs) return;
    voter.run = undefined;
    voter.freshStartMs = nowMs;
    voter.mayStartAfreshAtMs = nowMs + FRESH_START_MS;
  }

  /** The missed blocks may have been the old sender's doing. */
  onNewSender(): void {
    this.pending = [];
    for (const voter of this.voters.values()) voter.run = undefined;
  }

  onBroadcast(message: PeerMessage, nowMs: number): void {
    if (message.type === 'commit') this.onCommit(message.certificate.statement.instance.height, nowMs);
    else this.onMessage(this.replica.self, message, Number.POSITIVE_INFINITY);
  }

  /** `reachedHeight` is the one being agreed on. No honest vote is for a later one (rule 10). */
  onMessage(replicaNumber: number, message: PeerMessage, reachedHeight: number): void {
    const vote = voteIn(message, replicaNumber, this.replica.cluster);
    if (vote === undefined || vote.height > reachedHeight) return;
    const voter = this.voterAt(replicaNumber);
    const before = votedHeightOf(voter);
    if (vote.isCommit) voter.commitVoteHeight = Math.max(voter.commitVoteHeight, vote.height);
    else voter.backedHeight = Math.max(voter.backedHeight, vote.height);
    if (votedHeightOf(voter) === before || votedHeightOf(voter) < (voter.run?.lastHeight ?? 0)) return;
    voter.run = undefined;
    voter.mayStartAfreshAtMs = 0;
  }

  /** An idle cluster cannot show that a member has recovered, so a run counts for as long again as it lasted. */
  missedBy(replicaNumber: number, nowMs: number): MissedBlocks | undefined {
    this.settle(nowMs);
    const run = this.voters.get(replicaNumber)?.run;
    if (run === undefined || run.count < LEAST_MISSED) return undefined;
    const lastedMs = run.lastMs - run.firstMs;
    const isLasting = lastedMs >= LASTING_MS && nowMs - run.lastMs - this.graceMs < lastedMs;
    return { count: run.count, lastHeight: run.lastHeight, isLasting };
  }

  /** One block through all of its phases. */
  private get graceMs(): number {
    return Math.max(LEAST_GRACE_MS, timingOf(this.replica.cluster).handoverMs);
  }

  private onCommit(height: number, nowMs: number): void {
    const { cluster, self } = this.replica;
    this.settle(nowMs);
    if (votedHeightOf(this.voterAt(self)) < height) this.skippedHeight = height;
    if (!cluster.memberNumbers.includes(self) || this.pending.length >= MAX_PENDING_BLOCKS) return;
    // Of a block that we only heard of afterwards, we cannot say who voted.
    const replicaNumbers = this.voterAt(self).commitVoteHeight === height ? cluster.memberNumbers : [self];
    const awaited = replicaNumbers
      .map((replicaNumber) => this.voterAt(replicaNumber))
      .filter((v) => v.isLinked && votedHeightOf(v) < height);
    if (awaited.length > 0) this.pending.push({ height, committedAtMs: nowMs, awaited });
  }

  private settle(nowMs: number): void {
    const dueMs = nowMs - this.graceMs;
    for (let block = this.pending[0]; block && block.committedAtMs <= dueMs; block = this.pending[0]) {
      this.pending.shift();
      const { height, committedAtMs, awaited } = block;
      for (const voter of awaited) {
        if (votedHeightOf(voter) >= height || committedAtMs < voter.freshStartMs) continue;
        const { count = 0, firstMs = committedAtMs } = voter.run ?? {};
        voter.run = { count: count + 1, lastHeight: height, firstMs, lastMs: committedAtMs };
      }
    }
  }

  private voterAt(replicaNumber: number): Voter {
    let voter = this.voters.get(replicaNumber);
    if (voter === undefined) {
      const isLinked = replicaNumber === this.replica.self;
      voter = {
        backedHeight: 0,
        commitVoteHeight: 0,
        isLinked,
        freshStartMs: 0,
        mayStartAfreshAtMs: 0,
        run: undefined,
      };
      this.voters.set(replicaNumber, voter);
    }
    return voter;
  }
}

/** The member's own vote in a message of its own. A countersignature certifies nothing, and so is none. */
function voteIn(
  message: PeerMessage,
  replicaNumber: number,
  cluster: Cluster,
): { height: number; isCommit: boolean } | undefined {
  const isItsOwn = (signer: number): boolean => cluster.memberNumbers[signer] === replicaNumber;
  if (message.type === 'vote' && isItsOwn(message.signature.signer)) {
    return { height: message.statement.instance.height, isCommit: message.statement.kind === 'COMMIT' };
  }
  const endorses =
    (message.type === 'proposal' && isItsOwn(senderOf(cluster, message.instance.view))) ||
    (message.type === 'relay' && message.endorsements.some(({ signer }) => isItsOwn(signer)));
  return endorses ? { height: message.instance.height, isCommit: false } : undefined;
}
