// What replicas sign, and how anyone who holds the cluster file checks it.

import type { Cluster } from '../cluster/cluster.js';
import { DOMAINS } from '../crypto/domains.js';
import type { Verify } from '../crypto/primitives.js';
import { concatBytes, equalBytes, uint64Bytes } from '../encoding/bytes.js';
import type {
  Certificate,
  Commit,
  Complaint,
  Evidence,
  Instance,
  Signature,
  Statement,
  Vote,
} from '../generated/messages.js';
import { type ActiveGroup, isEarlyStop } from './active-group.js';
import { headerHash } from './blocks.js';

export function statementBytes(clusterId: Uint8Array, { kind, instance, hash }: Statement): Uint8Array {
  return concatBytes(DOMAINS[kind], clusterId, uint64Bytes(instance.epoch, instance.height, instance.view), hash);
}

export function complaintBytes(clusterId: Uint8Array, epoch: number, view: number): Uint8Array {
  return concatBytes(DOMAINS.complaint, clusterId, uint64Bytes(epoch, view));
}

export function sameInstance(a: Instance, b: Instance): boolean {
  return a.epoch === b.epoch && a.height === b.height && a.view === b.view;
}

/** Checks signatures and certificates of one epoch. Every count is of distinct signers. */
export class CertificateVerifier {
  constructor(
    private readonly cluster: Cluster,
    private readonly verify: Verify,
  ) {}

  isVote({ statement, signature }: Vote): boolean {
    return this.isCertificate({ statement, signatures: [signature] }, 1);
  }

  /** `group` is the active group of the certificate's height, if it has one. */
  isDecision(certificate: Certificate, group: ActiveGroup | undefined): boolean {
    const { kind } = certificate.statement;
    const signers = certificate.signatures.map(({ signer }) => signer);
    if (kind === 'ENDORSE') return isEarlyStop(this.cluster, group, signers) && this.isCertificate(certificate, 1);
    return kind === 'DECIDE' && this.isCertificate(certificate, this.cluster.quorums.full);
  }

  isCommit({ certificate, header }: Commit): boolean {
    const { kind, hash } = certificate.statement;
    return (
      kind === 'COMMIT' &&
      equalBytes(hash, headerHash(header)) &&
      this.isCertificate(certificate, this.cluster.quorums.full)
    );
  }

  isComplaint({ epoch, view, signatures }: Complaint, signers: number): boolean {
    const message = complaintBytes(this.cluster.id, epoch, view);
    return epoch === this.cluster.epoch && this.areSigners(message, signatures, signers);
  }

  /** Two countersignatures prove nothing: an honest replica countersigns two hashes when the sender is faulty. */
  isEvidence({ first, second }: Evidence): boolean {
    return (
      first.signature.signer === second.signature.signer &&
      first.statement.kind === second.statement.kind &&
      first.statement.kind !== 'COUNTERSIGN' &&
      sameInstance(first.statement.instance, second.statement.instance) &&
      !equalBytes(first.statement.hash, second.statement.hash) &&
      this.isVote(first) &&
      this.isVote(second)
    );
  }

  private isCertificate({ statement, signatures }: Certificate, signers: number): boolean {
    const message = statementBytes(this.cluster.id, statement);
    return statement.instance.epoch === this.cluster.epoch && this.areSigners(message, signatures, signers);
  }

  private areSigners(message: Uint8Array, signatures: readonly Signature[], needed: number): boolean {
    if (signatures.length < needed) return false;
    if (new Set(signatures.map(({ signer }) => signer)).size < signatures.length) return false;
    return signatures.every(({ signer, value }) => {
      const member = this.cluster.members[signer];
      return member !== undefined && this.verify(member.publicKey, message, value);
    });
  }
}
