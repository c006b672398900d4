// Everything that was ever sent, and every certificate that the liars could build from it and their own keys.
import {
  type Block,
  type Certificate,
  type Commit,
  type Complaint,
  complaintBytes,
  type Instance,
  openBlock,
  type PeerMessage,
  type Signature,
  type Signer,
  type Statement,
  statementBytes,
  toHex,
  type Vote,
  type VoteKind,
} from '#wire';
import type { World } from './world.js';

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

export class Archive {
  private readonly heights = new Map<number, HeightRecord>();
  private readonly complaints = new Map<number, Map<number, Signature>>();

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
    this.at(block.header.height).blocks.set(toHex(block.hash), block);
  }

  blockOf({ instance, hash }: Statement): Block | undefined {
    return this.at(instance.height).blocks.get(toHex(hash));
  }

  add(signer: number, message: PeerMessage): void {
    const votes = ownVotesIn(message, signer);
    if (message.type === 'proposal') {
      const block = openBlock(message.block);
      this.addBlock(block);
      const statement: Statement = { kind: 'ENDORSE', instance: message.instance, hash: block.hash };
      votes.push({ statement, signature: { signer, value: message.signature } });
    }
    if (this.world.scenario.liars.includes(signer)) return;
    for (const vote of votes) this.addVote(vote);
    if (message.type === 'complaint') {
      const complaints = this.complaints.get(message.view) ?? new Map<number, Signature>();
      for (const signature of message.signatures) complaints.set(signature.signer, signature);
      this.complaints.set(message.view, complaints);
    }
  }

  signAs(liar: number, kind: VoteKind, instance: Instance, hash: Uint8Array): Signature {
    return this.sign(liar, statementBytes(this.world.cluster.id, { kind, instance, hash }));
  }

  complaintOf(liar: number, view: number): Signature {
    return this.sign(liar, complaintBytes(this.world.cluster.id, this.world.cluster.epoch, view));
  }

  viewCertificate(view: number): Complaint | undefined {
    const { cluster, scenario } = this.world;
    const honest = [...(this.complaints.get(view)?.values() ?? [])];
    if (honest.length + scenario.liars.length < cluster.quorums.complaints) return undefined;
    const signatures = [...honest, ...scenario.liars.map((liar) => this.complaintOf(liar, view))];
    return { epoch: cluster.epoch, view, signatures };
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

    const { cluster, scenario } = this.world;
    const quorum = kind === 'ENDORSE' ? cluster.quorums.early : cluster.quorums.full;
    if (backing.certificate || (kind === 'ENDORSE' && !cluster.earlyStop)) return;
    if (backing.signatures.size + scenario.liars.length < quorum) return;
    const liars = scenario.liars.map((liar) => this.signAs(liar, kind, instance, hash));
    backing.certificate = { statement, signatures: [...backing.signatures.values(), ...liars] };
    (kind === 'COMMIT' ? record.commits : record.decisions).push(backing.certificate);
    this.listener.onPossible(backing.certificate, record);
  }

  private sign(liar: number, message: Uint8Array): Signature {
    return { signer: liar, value: (this.world.signers[liar] as Signer).sign(message) };
  }
}
