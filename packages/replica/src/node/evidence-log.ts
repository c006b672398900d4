// Keeps and reports what proves that a replica lied.
import { type Cluster, type Commit, clusterInEpoch, type Evidence, sameInstance } from '@strongkv/wire';
import type { Journal } from './journal.js';
import type { Ports } from './ports.js';

export class EvidenceLog {
  /** A liar could bring a conflict as often as it likes. */
  private readonly epochsInConflict = new Set<number>();

  constructor(
    private readonly latest: { readonly cluster: Cluster },
    private readonly journal: Journal,
    private readonly ports: Pick<Ports, 'report'>,
  ) {}

  /** The first against each replica stays. */
  add(evidence: Evidence): void {
    const { statement, signature } = evidence.first;
    const accused = clusterInEpoch(this.latest.cluster, statement.instance.epoch).members[signature.signer];
    if (accused === undefined || this.journal.evidenceAgainst(accused)) return;
    this.journal.addEvidence(accused, evidence);
    this.ports.report({ type: 'evidence', evidence, accused });
  }

  /** Two commits of one height in a finished epoch. In different views they convict no single signer. */
  addConflict(trusted: Commit, rival: Commit): void {
    const [first, second] = [trusted.certificate, rival.certificate];
    const { epoch } = first.statement.instance;
    if (!this.epochsInConflict.has(epoch)) this.ports.report({ type: 'conflict', commits: [trusted, rival] });
    this.epochsInConflict.add(epoch);
    if (!sameInstance(first.statement.instance, second.statement.instance)) return;
    for (const signature of first.signatures) {
      const other = second.signatures.find(({ signer }) => signer === signature.signer);
      if (other === undefined) continue;
      this.add({
        first: { statement: first.statement, signature },
        second: { statement: second.statement, signature: other },
      });
    }
  }
}
