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
import { type ConsensusContext, ensure } from './context.js';
import type { Parent } from './events.js';
import { type HardState, viewOf } from './hard-state.js';
import type { InstanceMessage } from './messages.js';
import type { View } from './view.js';

/** Drives a broadcast with what outlasts it: the lock, the view and the executed parent. */
export class InstanceDriver {
  readonly broadcast: BroadcastInstance;
  private readonly validator: BlockValidator;

  constructor(
    private readonly context: ConsensusContext,
    private readonly hardState: HardState,
    private readonly view: View,
    onEvidence: (evidence: Evidence) => void,
  ) {
    this.broadcast = new BroadcastInstance(context, hardState.instance, hardState.activeGroup, onEvidence);
    this.validator = new BlockValidator(context, hardState, hardState.instance);
  }

  /** When a block that was stamped too far ahead of our clock will no longer be. */
  get timelyAtMs(): number | undefined {
    return this.validator.timelyAtMs;
  }

  /** The message is of this instance. */
  receive(from: number, message: InstanceMessage): void {
    switch (message.type) {
      case 'proposal':
        return this.onProposal(from, message);
      case 'relay':
        return this.broadcast.onRelay(message);
      case 'vote':
        ensure(message.statement.kind === 'DECIDE' || message.statement.kind === 'COMMIT', 'a decision or commit vote');
        return this.broadcast.addVotes([{ statement: message.statement, signature: message.signature }]);
      case 'decided':
        return this.onDecision(message);
      case 'lock':
        this.onDecision(message.certificate);
        if (this.broadcast.wantedHash) this.broadcast.offerBlock(openBlock(message.block));
    }
  }

  /** `parent` is undefined until execution has caught up. Returns the commit once we can form it. */
  advance(parent: Parent | undefined): Commit | undefined {
    const { broadcast, hardState } = this;
    const mayVote = parent !== undefined && !hardState.mayHaveVoted;
    if (mayVote && this.view.mayPropose && broadcast.first === undefined) this.propose(parent);
    if (hardState.lock) broadcast.offerBlock(hardState.lock.block);
    broadcast.advance((candidate) => mayVote && this.isAcceptable(candidate, parent));

    // After a restart, the lock may be of this very instance.
    const ownLock = hardState.lock?.certificate;
    const decision =
      broadcast.decision ?? (ownLock && viewOf(ownLock) === hardState.view ? ownLock : broadcast.tallyDecision());
    if (decision) this.lockAndVote(decision);

    const certificate = broadcast.tallyCommit();
    const block = certificate && this.blockWith(certificate.statement.hash);
    return certificate && block && { certificate, header: block.encoded.header };
  }

  /** Prefers the locked copy, which is already on disk. */
  blockWith(hash: Uint8Array): Block | undefined {
    const locked = this.hardState.lock?.block;
    return locked && equalBytes(locked.hash, hash) ? locked : this.broadcast.blockWith(hash);
  }

  /** Rule 1. */
  private propose(parent: Parent): void {
    const { cluster, mempool, clock, now } = this.context;
    const { lock, height } = this.hardState;
    if (lock) {
      if (viewOf(lock.certificate) < this.hardState.view) this.broadcast.propose(lock.block, lock.certificate);
      return;
    }
    const timestamp = clock.stamp(parent, now);
    const { nextSettings, certified: checkpoint } = parent;
    const requests = nextSettings ? [] : mempool.nextBlock().map(({ signed }) => signed);
    if (requests.length === 0 && !isDue(parent, timestamp)) return;
    const ancestry = { height, parentHash: parent.blockHash, parentDigest: parent.digest };
    const announced = { nextSettings, checkpoint, nextActiveGroup: this.view.groupSelector.select() };
    const block = makeBlock(
      { clusterId: cluster.id, epoch: cluster.epoch, ...ancestry, ...timestamp, ...announced },
      requests,
    );
    this.broadcast.propose(block, undefined);
  }

  private onProposal(from: number, { instance, signature, justification, ...proposal }: Proposal): void {
    const { broadcast } = this;
    ensure(from === this.context.replicaNumberOf(broadcast.sender), 'a proposal from the sender alone');
    const block = openBlock(proposal.block);
    if (justification) ensure(this.justifies(justification, block), 'a justification that certifies the block');
    const endorsements = [{ signer: broadcast.sender, value: signature }];
    broadcast.onRelay({ instance, hash: block.hash, endorsements, countersignatures: [] });
    broadcast.offerBlock(block);
    if (broadcast.first && equalBytes(broadcast.first.hash, block.hash))
      broadcast.first.justification ??= justification;
  }

  private justifies(certificate: Certificate, block: Block): boolean {
    const { instance, hash } = certificate.statement;
    return (
      instance.height === this.hardState.height &&
      instance.view < this.hardState.view &&
      equalBytes(hash, block.hash) &&
      this.context.verifier.isDecision(certificate, this.hardState.activeGroup)
    );
  }

  private isAcceptable(candidate: Candidate, parent: Parent): boolean {
    const block = this.blockWith(candidate.hash);
    const result = block && this.validator.validate(candidate, block, parent);
    if (result === 'invalid') this.view.complain('invalid block');
    return result === 'acceptable';
  }

  private onDecision({ statement, signatures }: Certificate): void {
    if (this.broadcast.decision) return;
    const certificate = { statement, signatures };
    ensure(this.context.verifier.isDecision(certificate, this.hardState.activeGroup), 'a valid decision certificate');
    this.broadcast.recordVotesOf(certificate);
    this.adopt(certificate);
  }

  private adopt(decision: Certificate): void {
    this.broadcast.decision = decision;
    this.broadcast.announce({ type: 'decided', ...decision });
  }

  /** Rule 6. The vote follows the save, so it leaves only once the lock is on disk. */
  private lockAndVote(decision: Certificate): void {
    const { broadcast, hardState } = this;
    if (broadcast.decision === undefined) this.adopt(decision);
    const block = this.blockWith(decision.statement.hash);
    if (block === undefined || broadcast.hasSigned('COMMIT')) return;
    broadcast.offerBlock(block);
    if (hardState.outranksLock(decision)) {
      hardState.takeLock({ certificate: decision, block });
      const early = decision.statement.kind === 'ENDORSE';
      this.context.notice({ type: 'locked', height: hardState.height, view: hardState.view, early });
    }
    if (hardState.lock?.block === block) broadcast.vote('COMMIT', block.hash);
  }
}
