import { type Evidence, equalBytes, type Signature, type Vote, type VoteKind } from '@strongkv/wire';

/** The checked votes of one instance. It keeps each signer's first of a kind, so a liar cannot make it grow. */
export class VoteKeeper {
  private readonly votes: Record<VoteKind, Map<number, Vote>> = {
    ENDORSE: new Map(),
    COUNTERSIGN: new Map(),
    DECIDE: new Map(),
    COMMIT: new Map(),
  };

  /** Whether this very signature was checked before. */
  holds({ statement, signature }: Vote): boolean {
    const known = this.votes[statement.kind].get(signature.signer);
    return (
      known !== undefined &&
      equalBytes(known.statement.hash, statement.hash) &&
      equalBytes(known.signature.value, signature.value)
    );
  }

  /** Returns evidence if the signer has contradicted itself. */
  add(vote: Vote): Evidence | undefined {
    const { kind, hash } = vote.statement;
    const first = this.votes[kind].get(vote.signature.signer);
    if (first === undefined) this.votes[kind].set(vote.signature.signer, vote);
    else if (kind !== 'COUNTERSIGN' && !equalBytes(first.statement.hash, hash)) return { first, second: vote };
    return undefined;
  }

  /** The hash that at least `quorum` signers back, with that many signatures. With `among`, no others count. */
  winner(
    kind: VoteKind,
    quorum: number,
    among?: readonly number[],
  ): { hash: Uint8Array; signatures: Signature[] } | undefined {
    if (this.votes[kind].size < quorum) return undefined;
    const votes = [...this.votes[kind].values()].filter(({ signature }) => among?.includes(signature.signer) ?? true);
    for (const { hash } of votes.map((vote) => vote.statement)) {
      const backers = votes.filter((vote) => equalBytes(vote.statement.hash, hash));
      if (backers.length >= quorum) return { hash, signatures: backers.slice(0, quorum).map((vote) => vote.signature) };
    }
    return undefined;
  }
}
