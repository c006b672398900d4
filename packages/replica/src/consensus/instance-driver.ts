// Agreement on the current height in the current view: proposing, backing, locking and the commit vote.
import {
  type Block,
  type Certificate,
  type Commit,
  type Evidence,
  equalBytes,
  makeBlock,
  openBlock,
  type Proposal,
} from '@strongkv/wire';
import { isDue } from './block-time/block-clock.js';
import { BlockValidator } from './block-validator.js';
import { BroadcastInstance, type Candidate } from './broadcast-instance.js';
import { type ConsensusContext, demand } from './context.js';
import type { Parent } from './events.js';
import { type HardState, viewOf } from './hard-state.js';
import type { InstanceMessage } from './messages.js';
import type { View } from './view.js';

/** Drives a round with what outlasts it: the lock, the view and the executed parent. */
export class InstanceDriver {
  readonly round: BroadcastInstance;
  private readonly judge: BlockValidator;

  constructor(
    private readonly context: ConsensusContext,
    private readonly standing: HardState,
    private readonly view: View,
    onEvidence: (evidence: Evidence) => void,
  ) {
    this.round = new BroadcastInstance(context, standing.instance, onEvidence);
    this.judge = new BlockValidator(context, standing, standing.instance);
  }

  /** When a block that was stamped too far ahead of our clock will no longer be. */
  get timelyAtMs(): number | undefined {
    return this.judge.timelyAtMs;
  }

  /** The message is of this instance. */
  receive(from: number, message: InstanceMessage): void {
    switch (message.type) {
      case 'proposal':
        return this.onProposal(from, message);
      case 'relay':
        return this.round.hear(message);
      case 'vote':
        demand(message.statement.kind === 'DECIDE' || message.statement.kind === 'COMMIT', 'a decision or commit vote');
        return this.round.count([{ statement: message.statement, signature: message.signature }]);
      case 'decided':
        return this.onDecision(message);
      case 'lock':
        this.onDecision(message.certificate);
        if (this.round.wanted) this.round.offerBlock(openBlock(message.block));
    }
  }

  /** `parent` is undefined until execution has caught up. Returns the commit once we can form it. */
  advance(parent: Parent | undefined): Commit | undefined {
    const { round, standing } = this;
    const mayVote = parent !== undefined && !standing.mayHaveVoted;
    if (mayVote && this.view.mayPropose && round.first === undefined) this.propose(parent);
    if (standing.lock) round.offerBlock(standing.lock.block);
    round.advance((candidate) => mayVote && this.isAcceptable(candidate, parent));

    // After a restart, the lock may be of this very instance.
    const ownLock = standing.lock?.certificate;
    const decision = round.decision ?? (ownLock && viewOf(ownLock) === standing.view ? ownLock : round.tallyDecision());
    if (decision) this.lockAndVote(decision);

    const certificate = round.tallyCommit();
    const block = certificate && this.blockWith(certificate.statement.hash);
    return certificate && block && { certificate, header: block.encoded.header };
  }

  /** Prefers the locked copy, which is already on disk. */
  blockWith(hash: Uint8Array): Block | undefined {
    const locked = this.standing.lock?.block;
    return locked && equalBytes(locked.hash, hash) ? locked : this.round.blockWith(hash);
  }

  /** Rule 1. */
  private propose(parent: Parent): void {
    const { cluster, workload, clock, now } = this.context;
    const { lock, height } = this.standing;
    if (lock) {
      if (viewOf(lock.certificate) < this.standing.view) this.round.propose(lock.block, lock.certificate);
      return;
    }
    const stamp = clock.stamp(parent, now);
    const { nextSettings, certified: checkpoint } = parent;
    const requests = nextSettings ? [] : workload.nextBlock().map(({ signed }) => signed);
    if (requests.length === 0 && !isDue(parent, stamp)) return;
    const ancestry = { height, parentHash: parent.blockHash, parentDigest: parent.digest };
    const block = makeBlock(
      { clusterId: cluster.id, epoch: cluster.epoch, ...ancestry, ...stamp, nextSettings, checkpoint },
      requests,
    );
    this.round.propose(block, undefined);
  }

  private onProposal(from: number, { instance, signature, justification, ...proposal }: Proposal): void {
    const { round } = this;
    demand(from === this.context.replicaNumberOf(round.sender), 'a proposal from the sender alone');
    const block = openBlock(proposal.block);
    if (justification) demand(this.justifies(justification, block), 'a justification that certifies the block');
    const endorsements = [{ signer: round.sender, value: signature }];
    round.hear({ instance, hash: block.hash, endorsements, countersignatures: [] });
    round.offerBlock(block);
    if (round.first && equalBytes(round.first.hash, block.hash)) round.first.justification ??= justification;
  }

  private justifies(certificate: Certificate, block: Block): boolean {
    const { instance, hash } = certificate.statement;
    return (
      instance.height === this.standing.height &&
      instance.view < this.standing.view &&
      equalBytes(hash, block.hash) &&
      this.context.notary.isDecision(certificate)
    );
  }

  private isAcceptable(candidate: Candidate, parent: Parent): boolean {
    const block = this.blockWith(candidate.hash);
    const judgement = block && this.judge.judge(candidate, block, parent);
    if (judgement === 'invalid') this.view.complain('invalid block');
    return judgement === 'acceptable';
  }

  private onDecision({ statement, signatures }: Certificate): void {
    if (this.round.decision) return;
    const certificate = { statement, signatures };
    demand(this.context.notary.isDecision(certificate), 'a valid decision certificate');
    this.round.compare(certificate);
    this.adopt(certificate);
  }

  private adopt(decision: Certificate): void {
    this.round.decision = decision;
    this.round.announce({ type: 'decided', ...decision });
  }

  /** Rule 6. The vote follows the save, so it leaves only once the lock is on disk. */
  private lockAndVote(decision: Certificate): void {
    const { round, standing } = this;
    if (round.decision === undefined) this.adopt(decision);
    const block = this.blockWith(decision.statement.hash);
    if (block === undefined || round.hasSigned('COMMIT')) return;
    round.offerBlock(block);
    if (standing.outranksLock(decision)) {
      standing.takeLock({ certificate: decision, block });
      const early = decision.statement.kind === 'ENDORSE';
      this.context.notice({ type: 'locked', height: standing.height, view: standing.view, early });
    }
    if (standing.lock?.block === block) round.vote('COMMIT', block.hash);
  }
}
