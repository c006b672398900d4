// One sender's term: the complaints against it, and the quiet time with which it begins (rules 8 and 9).
import { type Complaint, complaintBytes, type PeerMessage, type Signature, senderOf } from '@strongkv/wire';
import { ActiveGroupSelector } from './active-group-selector.js';
import { type ConsensusContext, ensure } from './context.js';
import type { ComplaintCause } from './events.js';

/** An honest peer sends at most eight messages in an instance. */
const MAX_HELD_PER_PEER = 12;

export interface HeldMessage {
  readonly from: number;
  readonly message: PeerMessage;
}

export class View {
  readonly sender: number;
  readonly quietUntilMs: number;
  readonly proposeFromMs: number;
  /** Our complaint and the evidence for it, for peers that connect later (rule 10). */
  readonly sent: PeerMessage[] = [];
  readonly groupSelector: ActiveGroupSelector;
  private readonly complaints = new Map<number, Signature>();
  private held: HeldMessage[] = [];

  constructor(
    private readonly context: ConsensusContext,
    readonly number: number,
    isLinkLost: (member: number) => boolean,
  ) {
    this.groupSelector = new ActiveGroupSelector(context, isLinkLost);
    this.sender = senderOf(context.cluster, number);
    this.quietUntilMs = context.now.monotonicMs + context.timing.quietMs;
    this.proposeFromMs = context.now.monotonicMs + context.timing.senderWaitMs;
  }

  get isOurs(): boolean {
    return this.sender === this.context.self;
  }

  get isQuiet(): boolean {
    return !this.context.hasPassed(this.quietUntilMs);
  }

  get mayPropose(): boolean {
    return this.isOurs && this.context.hasPassed(this.proposeFromMs);
  }

  /** Later, a liar could reveal a certificate to one replica just to make it refuse the new sender's block. */
  get takesOlderLocks(): boolean {
    return this.isOurs ? !this.mayPropose : this.isQuiet;
  }

  hold(from: number, message: PeerMessage): void {
    const count = this.held.filter((held) => held.from === from).length;
    ensure(count < MAX_HELD_PER_PEER, `at most ${MAX_HELD_PER_PEER} messages in one instance`);
    this.held.push({ from, message });
  }

  /** A new link starts with all that its peer has sent in the instance, so the old link's share can go. */
  dropHeldFrom(peer: number): void {
    this.held = this.held.filter(({ from }) => from !== peer);
  }

  takeHeld(): HeldMessage[] {
    return this.held.splice(0);
  }

  complain(cause: ComplaintCause): void {
    const { cluster, self, signer } = this.context;
    if (this.complaints.has(self)) return;
    const signature = { signer: self, value: signer.sign(complaintBytes(cluster.id, cluster.epoch, this.number)) };
    this.complaints.set(self, signature);
    this.context.notice({ type: 'complained', view: this.number, cause });
    this.announce({ type: 'complaint', epoch: cluster.epoch, view: this.number, signatures: [signature] });
  }

  /** Does nothing unless we are the sender. Releases before feature version 2 do not know the message. */
  resign(): void {
    const { cluster } = this.context;
    if (!this.isOurs || cluster.featureVersion < 2 || this.complaints.has(this.sender)) return;
    this.announce({ type: 'resignation', epoch: cluster.epoch, view: this.number });
    this.complain('resigned');
  }

  /** It needs no signature: the sender could as well drop its link. */
  onResignation(from: number, view: number): void {
    if (view === this.number && from === this.context.replicaNumberOf(this.sender)) this.complain('resigned');
  }

  announce(message: PeerMessage): void {
    this.sent.push(message);
    this.context.broadcast(message);
  }

  addComplaint(complaint: Complaint): void {
    if (complaint.view !== this.number) return;
    if (complaint.signatures.every(({ signer }) => this.complaints.has(signer))) return;
    ensure(this.context.verifier.isComplaint(complaint, 1), 'a signed complaint');
    for (const signature of complaint.signatures) this.complaints.set(signature.signer, signature);
  }

  /** The view certificate. At least one of its signers is honest. */
  tally(): Complaint | undefined {
    const { epoch, quorums } = this.context.cluster;
    if (this.complaints.size < quorums.complaints) return undefined;
    return { epoch, view: this.number, signatures: [...this.complaints.values()].slice(0, quorums.complaints) };
  }
}
