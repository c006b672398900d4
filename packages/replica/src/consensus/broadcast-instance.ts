// One instance: a Dolev-Strong broadcast on our own clock, and the votes that certify its outcome (rules 1 to 5).
import { DolevStrong } from '@strongkv/agreement';
import {
  type ActiveGroup,
  type Block,
  type Certificate,
  type Evidence,
  earlyQuorumOf,
  equalBytes,
  type Instance,
  type PeerMessage,
  type Relay,
  type Signature,
  senderOf,
  statementBytes,
  type Vote,
  type VoteKind,
} from '@strongkv/wire';
import { type ConsensusContext, ensure } from './context.js';
import type { Now } from './events.js';
import { VoteKeeper } from './vote-keeper.js';

/** A hash that we extracted. */
export interface Candidate {
  readonly hash: Uint8Array;
  /** The signatures with which it came. */
  readonly chain: Relay;
  readonly heardAt: Now;
  justification?: Certificate | undefined;
  relayed: boolean;
}

export class BroadcastInstance {
  readonly sender: number;
  /** Our messages, for peers that connect later (rule 10). */
  readonly sent: PeerMessage[] = [];
  /** The decision certificate, once we have one. */
  decision: Certificate | undefined;
  /** When each member's endorsement came, in that order. */
  readonly endorsedAtMs = new Map<number, number>();
  private readonly dolevStrong: DolevStrong<Uint8Array>;
  private readonly candidates: Candidate[] = [];
  private readonly voteKeeper = new VoteKeeper();
  /** Of the candidates and the decision, so three at most. */
  private readonly blocks: Block[] = [];
  private readonly signed = new Set<VoteKind>();

  constructor(
    private readonly context: ConsensusContext,
    readonly instance: Instance,
    readonly activeGroup: ActiveGroup | undefined,
    private readonly onEvidence: (evidence: Evidence) => void,
  ) {
    this.sender = senderOf(context.cluster, instance.view);
    this.dolevStrong = new DolevStrong({ sender: this.sender, faults: context.cluster.faults, equals: equalBytes });
  }

  /** The only hash that we may back. Our clock for the instance started when we heard it. */
  get first(): Candidate | undefined {
    return this.candidates[0];
  }

  /** When the t+1 phases are over. The first ended as our clock started. */
  get decideAtMs(): number | undefined {
    return this.first && this.first.heardAt.monotonicMs + (this.dolevStrong.phases - 1) * this.context.timing.phaseMs;
  }

  /** The hash whose body we lack and need. */
  get wantedHash(): Uint8Array | undefined {
    const hash = this.decision?.statement.hash ?? this.first?.hash;
    return hash && !this.blockWith(hash) ? hash : undefined;
  }

  heardAtMs(hash: Uint8Array): number | undefined {
    return this.candidates.find((each) => equalBytes(each.hash, hash))?.heardAt.monotonicMs;
  }

  hasSigned(kind: VoteKind): boolean {
    return this.signed.has(kind);
  }

  blockWith(hash: Uint8Array): Block | undefined {
    return this.blocks.find((block) => equalBytes(block.hash, hash));
  }

  /** Keeps a body if its hash is extracted or certified. */
  offerBlock(block: Block): void {
    const hashes = [...this.dolevStrong.extracted, ...(this.decision ? [this.decision.statement.hash] : [])];
    if (hashes.some((hash) => equalBytes(hash, block.hash)) && !this.blockWith(block.hash)) this.blocks.push(block);
  }

  /** Rule 1. */
  propose(block: Block, justification: Certificate | undefined): void {
    const { instance } = this;
    const signature = this.sign('ENDORSE', block.hash);
    this.extract({ instance, hash: block.hash, endorsements: [signature], countersignatures: [] }, true);
    this.offerBlock(block);
    this.announce({ type: 'proposal', instance, block: block.encoded, signature: signature.value, justification });
  }

  /** Rule 2, on receiving. A proposal is a relay with one signature. */
  onRelay(chain: Relay): void {
    const { hash, endorsements, countersignatures } = chain;
    ensure(
      endorsements.some(({ signer }) => signer === this.sender),
      "the sender's signature in a relay",
    );
    const votes = [
      ...endorsements.map((signature) => this.voteOf('ENDORSE', hash, signature)),
      ...countersignatures.map((signature) => this.voteOf('COUNTERSIGN', hash, signature)),
    ];
    ensure(signersOf(chain).size === votes.length, 'distinct signers in a relay');
    this.addVotes(votes);
    this.extract(chain, false);
  }

  addVotes(votes: readonly Vote[]): void {
    const fresh = votes.filter((vote) => !this.voteKeeper.holds(vote));
    ensure(
      fresh.every((vote) => this.context.verifier.isVote(vote)),
      'valid signatures',
    );
    for (const vote of fresh) this.record(vote);
  }

  /** A checked certificate may show that one of its signers told us something else. */
  recordVotesOf({ statement, signatures }: Certificate): void {
    for (const signature of signatures) this.record({ statement, signature });
  }

  /** Rules 2 to 4. `mayBack` says whether our first hash is acceptable, and is asked only when it matters. */
  advance(mayBack: (candidate: Candidate) => boolean): void {
    const { first, decideAtMs } = this;
    if (first === undefined || decideAtMs === undefined) return;
    if (!this.hasSigned('ENDORSE') && mayBack(first)) this.relay(first, 'ENDORSE');
    for (const candidate of this.candidates) if (!candidate.relayed) this.relay(candidate, 'COUNTERSIGN');

    const isOver = this.context.hasPassed(decideAtMs);
    if (isOver && !this.hasSigned('DECIDE') && this.dolevStrong.verdict().type === 'value' && mayBack(first)) {
      this.vote('DECIDE', first.hash);
    }
  }

  /** Rule 5. */
  tallyDecision(): Certificate | undefined {
    const { earlyStop, quorums } = this.context.cluster;
    return (earlyStop ? this.tallyEndorsements() : undefined) ?? this.tally('DECIDE', quorums.full);
  }

  /** Rule 7. */
  tallyCommit(): Certificate | undefined {
    return this.tally('COMMIT', this.context.cluster.quorums.full);
  }

  vote(kind: 'DECIDE' | 'COMMIT', hash: Uint8Array): void {
    this.announce({ type: 'vote', ...this.voteOf(kind, hash, this.sign(kind, hash)) });
  }

  announce(message: PeerMessage): void {
    this.sent.push(message);
    this.context.broadcast(message);
  }

  private extract(chain: Relay, relayed: boolean): void {
    if (!this.dolevStrong.offer(chain.hash, signersOf(chain), this.phase())) return;
    this.candidates.push({ hash: chain.hash, chain, heardAt: this.context.now, relayed });
  }

  /** Phase k ends 2(k-1)Δ after our start, but the last one only when all that came in time has been handled. */
  private phase(): number {
    const { first, decideAtMs } = this;
    const { now, timing } = this.context;
    if (first === undefined || decideAtMs === undefined) return 1;
    if (this.context.hasPassed(decideAtMs)) return this.dolevStrong.phases + 1;
    const phase = 1 + Math.ceil((now.monotonicMs - first.heardAt.monotonicMs) / timing.phaseMs);
    return Math.min(phase, this.dolevStrong.phases);
  }

  private relay(candidate: Candidate, kind: 'ENDORSE' | 'COUNTERSIGN'): void {
    const { chain, hash } = candidate;
    const { self } = this.context;
    const endorsements = [...chain.endorsements];
    const countersignatures = chain.countersignatures.filter(({ signer }) => signer !== self);
    // After a restart, a chain may already bear our signature.
    const isNew = !endorsements.some(({ signer }) => signer === self);
    const signature = this.sign(kind, hash);
    if (isNew) (kind === 'ENDORSE' ? endorsements : countersignatures).push(signature);
    candidate.relayed = true;
    this.announce({ type: 'relay', instance: this.instance, hash, endorsements, countersignatures });
  }

  private sign(kind: VoteKind, hash: Uint8Array): Signature {
    const { cluster, signer, self } = this.context;
    const statement = { kind, instance: this.instance, hash };
    const signature = { signer: self, value: signer.sign(statementBytes(cluster.id, statement)) };
    this.signed.add(kind);
    this.record({ statement, signature });
    return signature;
  }

  private record(vote: Vote): void {
    const { signer } = vote.signature;
    const isFirstEndorsement = vote.statement.kind === 'ENDORSE' && !this.endorsedAtMs.has(signer);
    if (isFirstEndorsement) this.endorsedAtMs.set(signer, this.context.now.monotonicMs);
    const evidence = this.voteKeeper.add(vote);
    if (evidence) this.onEvidence(evidence);
  }

  private tallyEndorsements(): Certificate | undefined {
    const group = this.activeGroup;
    const ofGroup = group && this.tally('ENDORSE', group.length, group);
    return ofGroup ?? this.tally('ENDORSE', earlyQuorumOf(this.context.cluster, group));
  }

  private tally(kind: VoteKind, quorum: number, among?: ActiveGroup): Certificate | undefined {
    const winner = this.voteKeeper.winner(kind, quorum, among);
    return winner && { statement: { kind, instance: this.instance, hash: winner.hash }, signatures: winner.signatures };
  }

  private voteOf(kind: VoteKind, hash: Uint8Array, signature: Signature): Vote {
    return { statement: { kind, instance: this.instance, hash }, signature };
  }
}

function signersOf({ endorsements, countersignatures }: Relay): Set<number> {
  return new Set([...endorsements, ...countersignatures].map(({ signer }) => signer));
}
