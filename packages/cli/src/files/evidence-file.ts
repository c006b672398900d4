// An evidence file: pairs of conflicting signatures, which anyone who has the cluster file can check.

import {
  type Cluster,
  checkFormat,
  clusterInEpoch,
  type Evidence,
  equalBytes,
  hexField,
  type Instance,
  integerField,
  invalidField,
  LIMITS,
  parseFields,
  provenLiarOf,
  toHex,
  type Vote,
  type VoteKind,
  VoteKindValues,
  verifyEd25519,
} from '@strongkv/wire';
import * as z from 'zod/mini';

const FORMAT = 'strongkv-evidence';
const VERSION = 1;

/** What one piece of evidence proves. */
export interface ProvenLie extends Instance {
  readonly accused: string;
  readonly kind: VoteKind;
}

interface NamedEvidence {
  readonly accused: { readonly id: string };
  readonly evidence: Evidence;
}

const AN_OBJECT = { error: 'must be an object' };
const A_LIST = { error: `must be a list of at most ${LIMITS.members} items` };
const count = integerField(0, Number.MAX_SAFE_INTEGER);
const signedHash = z.strictObject({ hash: hexField(32), signature: hexField(64) }, AN_OBJECT);
const item = z.strictObject(
  {
    accused: z.string({ error: "must be a replica's id" }).check(z.trim()),
    kind: z.enum(VoteKindValues, { error: `must be one of ${VoteKindValues.join(', ')}` }),
    epoch: count,
    height: count,
    view: count,
    first: signedHash,
    second: signedHash,
  },
  AN_OBJECT,
);
const schema = z.strictObject({
  format: z.string(),
  version: z.number(),
  clusterId: hexField(32),
  evidence: z.array(item, A_LIST).check(z.maxLength(LIMITS.members, A_LIST)),
});

export function provenLieOf({ accused, evidence }: NamedEvidence): ProvenLie {
  const { kind, instance } = evidence.first.statement;
  return { accused: accused.id, kind, ...instance };
}

export function describeLie({ accused, kind, epoch, height, view }: ProvenLie): string {
  return `${accused} signed two different blocks (${kind}) at epoch ${epoch}, height ${height}, view ${view}`;
}

export function toEvidenceFile(clusterId: Uint8Array, accusations: readonly NamedEvidence[]): object {
  const signed = ({ statement, signature }: Vote): object => ({
    hash: toHex(statement.hash),
    signature: toHex(signature.value),
  });
  const evidence = accusations.map((accusation) => ({
    ...provenLieOf(accusation),
    first: signed(accusation.evidence.first),
    second: signed(accusation.evidence.second),
  }));
  return { format: FORMAT, version: VERSION, clusterId: toHex(clusterId), evidence };
}

/** Throws unless the file holds evidence, and all of it is sound. */
export function checkEvidenceFile(cluster: Cluster, json: unknown, source: string): ProvenLie[] {
  checkFormat(json, source, FORMAT, VERSION);
  const { clusterId, evidence } = parseFields(schema, json, source);
  if (!equalBytes(clusterId, cluster.id)) {
    throw invalidField(source, 'clusterId', "is another cluster's: use that cluster's file");
  }
  if (evidence.length === 0) throw invalidField(source, 'evidence', 'is empty, so it proves nothing');
  return evidence.map(({ first, second, ...lie }, index) => {
    const { accused, kind, ...instance } = lie;
    if (instance.epoch > cluster.epoch) {
      const remedy = 'refresh it with "strongkv member refresh"';
      throw invalidField(source, `evidence[${index}].epoch`, `is later than the cluster file's: ${remedy}`);
    }
    const signer = clusterInEpoch(cluster, instance.epoch).members.findIndex(({ id }) => id === accused);
    if (signer < 0)
      throw invalidField(source, `evidence[${index}].accused`, 'is not a member of the cluster in that epoch');
    const voteOf = ({ hash, signature }: typeof first): Vote => ({
      statement: { kind, instance, hash },
      signature: { signer, value: signature },
    });
    if (provenLiarOf(cluster, { first: voteOf(first), second: voteOf(second) }, verifyEd25519) !== undefined)
      return lie;
    throw invalidField(source, `evidence[${index}]`, `proves nothing: it is not two conflicting votes of ${accused}`);
  });
}
