// Everything that was ever sent, and every certificate that the liars could build from it and their own keys.
import { epochOf } from '@strongkv/replica';
import {
  type ActiveGroup,
  activeGroupAfter,
  type Block,
  type Certificate,
  type Commit,
  type Complaint,
  complaintBytes,
  type Instance,
  isEarlyStop,
  openBlock,
  type PeerMessage,
  type Signature,
  type Signer,
  type Statement,
  statementBytes,
  toHex,
  type Vote,
  type VoteKind,
} from '@strongkv/wire';
import { clusterIn, liarsIn, type World } from '../world.js';

/** The honest signatures on one statement. */
interface Backing {
  readonly statement: Statement;
  readonly signatures: Map<number, Signature>;
  /** Set once they suffice, with those of the liars. */
  certificate: Certificate | undefined;
}

export interface HeightRecord {
  readonly blocks: Map<string, Block>;
  readonly backings: Map<string, Backing>;
  /** Certificates that exist or could. */
  readonly decisions: Certificate[];
  readonly commits: Certificate[];
}

export interface ArchiveListener {
  onHonestVote(vote: Vote): void;
  onPossible(certificate: Certificate, record: HeightRecord): void;
}

/** The votes of a message, as far as they are its sender's own. */
function ownVotesIn(message: PeerMessage, signer: number): Vote[] {
  const own = (statement: Statement, signatures: readonly Signature[]): Vote[] =>
    signatures.filter((each) => each.signer === signer).map((signature) => ({ statement, signature }));
  switch (message.type) {
    case 'relay':
      return own({ kind: 'ENDORSE', instance: message.instance, hash: message.hash }, message.endorsements);
    case 'vote':
      return own(message.statement, [message.signature]);
    case 'decided':
      return own(message.statement, message.signatures);
    case 'commit':
      return own(message.certificate.statement, message.certificate.signatures);
    default:
      return [];
  }
}

export class MessageArchive {
  private readonly heights = new Map<number, HeightRecord>();
  private readonly firstSeenMs = new Map<string, number>();
  private readonly complaints = new Map<string, Map<number, Signature>>();

  constructor(
    private readonly world: World,
    private readonly listener: ArchiveListener,
  ) {}

  at(height: number): HeightRecord {
    const record = this.heights.get(height) ?? { blocks: new Map(), backings: new Map(), decisions: [], commits: [] };
    this.heights.set(height, record);
    return record;
  }

  addBlock(block: Block): void {
    const name = toHex(block.hash);
    this.at(block.header.height).blocks.set(name, block);
    if (!this.firstSeenMs.has(name)) this.firstSeenMs.set(name, this.world.timeline.nowMs);
  }

  /** When the block was first sent. */
  madeAtMs({ hash }: Statement): number {
    return this.firstSeenMs.get(toHex(hash)) ?? this.world.timeline.nowMs;
  }

  blockOf({ instance, hash }: Statement): Block | undefined {
    return this.at(instance.height).blocks.get(toHex(hash));
  }

  add(replicaNumber: number, message: PeerMessage): void {
    const signer = clusterIn(this.world, { epoch: epochOf(message) ?? 0 }).memberNumbers.indexOf(replicaNumber);
    const votes = ownVotesIn(message, signer);
    if (message.type === 'proposal') {
      const block = openBlock(message.block);
      this.addBlock(block);
      const statement: Statement = { kind: 'ENDORSE', instance: message.instance, hash: block.hash };
      votes.push({ statement, signature: { signer, value: message.signature } });
    }
    if (this.world.scenario.liars.includes(replicaNumber)) return;
    for (const vote of votes) this.addVote(vote);
    if (message.type === 'complaint') {
      const name = `${message.epoch} ${message.view}`;
      const complaints = this.complaints.get(name) ?? new Map<number, Signature>();
      for (const signature of message.signatures) complaints.set(signature.signer, signature);
      this.complaints.set(name, complaints);
    }
  }

  signAs(liar: number, kind: VoteKind, instance: Instance, hash: Uint8Array): Signature {
    return this.sign(liar, instance, statementBytes(this.world.cluster.id, { kind, instance, hash }));
  }

  complaintOf(liar: number, instance: Instance): Signature {
    return this.sign(liar, instance, complaintBytes(this.world.cluster.id, instance.epoch, instance.view));
  }

  viewCertificate(instance: Instance): Complaint | undefined {
    const { epoch, view } = instance;
    const honest = [...(this.complaints.get(`${epoch} ${view}`)?.values() ?? [])];
    const liars = liarsIn(this.world, instance);
    if (honest.length + liars.length < clusterIn(this.world, instance).quorums.complaints) return undefined;
    return { epoch, view, signatures: [...honest, ...liars.map((liar) => this.complaintOf(liar, instance))] };
  }

  commitOf(certificate: Certificate): Commit | undefined {
    const block = this.blockOf(certificate.statement);
    return block && { certificate, header: block.encoded.header };
  }

  private addVote(vote: Vote): void {
    const { statement, signature } = vote;
    const { kind, instance, hash } = statement;
    const record = this.at(instance.height);
    const name = `${kind} ${instance.view} ${toHex(hash)}`;
    const backing = record.backings.get(name) ?? { statement, signatures: new Map(), certificate: undefined };
    if (backing.signatures.has(signature.signer)) return;
    record.backings.set(name, backing);
    backing.signatures.set(signature.signer, signature);
    this.listener.onHonestVote(vote);

    const cluster = clusterIn(this.world, instance);
    const liars = liarsIn(this.world, instance);
    const signers = [...backing.signatures.keys(), ...liars.map((liar) => cluster.memberNumbers.indexOf(liar))];
    const suffice =
      kind === 'ENDORSE'
        ? isEarlyStop(cluster, this.activeGroupFor(statement), signers)
        : signers.length >= cluster.quorums.full;
    if (backing.certificate || !suffice) return;
    const forged = liars.map((liar) => this.signAs(liar, kind, instance, hash));
    backing.certificate = { statement, signatures: [...backing.signatures.values(), ...forged] };
    (kind === 'COMMIT' ? record.commits : record.decisions).push(backing.certificate);
    this.listener.onPossible(backing.certificate, record);
  }

  /** An honest replica has endorsed the block, so its parent is the committed one. */
  activeGroupFor(statement: Statement): ActiveGroup | undefined {
    const { instance } = statement;
    const hash = this.blockOf(statement)?.header.parentHash;
    const parent = hash && this.at(instance.height - 1).blocks.get(toHex(hash));
    return activeGroupAfter(clusterIn(this.world, instance), parent?.header);
  }

  /** A retired liar signs in a member's place, in vain. */
  private sign(liar: number, instance: Instance, message: Uint8Array): Signature {
    const signer = Math.max(0, clusterIn(this.world, instance).memberNumbers.indexOf(liar));
    return { signer, value: (this.world.signers[liar] as Signer).sign(message) };
  }
}
