// Receipts: an answer kept with the signatures of those who voted for it, and checked with the cluster file alone.

import {
  type Cluster,
  checkFormat,
  clusterInEpoch,
  equalBytes,
  hexBytesField,
  hexField,
  integerField,
  invariant,
  isSignedByClient,
  isSignedReply,
  LIMITS,
  maySkipLog,
  messageOf,
  type OpenedRequest,
  type Outcome,
  Outcomes,
  openRequest,
  parseFields,
  printable,
  StrongKvError,
  toHex,
  verifyEd25519,
} from '@strongkv/wire';
import * as z from 'zod/mini';
import type { Proof } from '../../core/ports.js';
import { invalid } from '../../errors.js';
import { CLIENT_LIMITS } from '../../limits.js';
import type { ClusterFile, Receipt, VerifiedReceipt } from '../../types/index.js';
import { loadCluster, loadJson } from '../load-files.js';
import { describe } from './command-json.js';

const FORMAT = 'strongkv-receipt';
const VERSION = 1;

const flag = z.boolean({ error: 'must be true or false' });

function listOf<Shape extends z.core.$ZodLooseShape>(
  shape: Shape,
  max: number,
): z.ZodMiniArray<z.ZodMiniObject<Shape, z.core.$strict>> {
  const error = `must be a list of at most ${max} objects`;
  return z.array(z.strictObject(shape, { error: 'must be an object' }), { error }).check(z.maxLength(max, { error }));
}

const schema = z.strictObject({
  format: z.string(),
  version: z.number(),
  request: hexBytesField('requestBytes', LIMITS.requestBytes),
  requestSignature: hexField(64),
  ordered: flag,
  epoch: integerField(0, Number.MAX_SAFE_INTEGER),
  height: integerField(0, Number.MAX_SAFE_INTEGER),
  outcomes: hexBytesField('replicaFrameBytes', LIMITS.replicaFrameBytes),
  signatures: listOf(
    {
      replica: z.string({ error: "must be a replica's id" }).check(z.trim()),
      path: listOf({ sibling: hexField(32), siblingIsLeft: flag }, LIMITS.merkleDepth),
      signature: hexField(64),
    },
    LIMITS.members,
  ),
});

type Parsed = z.output<typeof schema>;

export function receiptOf(latest: Cluster, { request, votes }: Proof): Receipt {
  const [answer] = votes.values();
  invariant(answer, 'a quorum has a vote');
  const signatures = clusterInEpoch(latest, answer.epoch).members.flatMap(({ id }, index) => {
    const vote = votes.get(index);
    if (!vote) return [];
    const path = vote.path.map(({ sibling, siblingIsLeft }) => ({ sibling: toHex(sibling), siblingIsLeft }));
    return { replica: id, path, signature: toHex(vote.signature) };
  });
  return {
    format: FORMAT,
    version: VERSION,
    request: toHex(request.payload),
    requestSignature: toHex(request.signature),
    ordered: answer.ordered,
    epoch: answer.epoch,
    height: answer.height,
    outcomes: toHex(answer.outcomes),
    signatures,
  };
}

export async function verifyReceipt(
  cluster: string | ClusterFile,
  receipt: string | Receipt,
): Promise<VerifiedReceipt> {
  const trusted = await loadCluster(cluster);
  return loadJson(receipt, 'receipt', CLIENT_LIMITS.receiptFileBytes, (json, source) => {
    checkFormat(json, source, FORMAT, VERSION);
    return check(trusted, parseFields(schema, json, source), source);
  });
}

function check(latest: Cluster, receipt: Parsed, source: string): VerifiedReceipt {
  const cluster = clusterInEpoch(latest, receipt.epoch);
  const { request, outcomes } = decode(receipt, source);
  const refuse = (problem: string): StrongKvError =>
    new StrongKvError('UNAUTHENTICATED', printable(`${source} proves nothing: ${problem}`));
  if (!equalBytes(request.clusterId, cluster.id)) throw refuse("it is another cluster's, so use that cluster's file");
  if (receipt.epoch !== cluster.epoch)
    throw refuse(`it is of epoch ${receipt.epoch}, and the cluster file is not: refresh the file`);
  if (!isSignedByClient(request, verifyEd25519)) throw refuse('its client did not sign this request');
  if (!receipt.ordered && !request.commands.every(maySkipLog))
    throw refuse('its command needs the log, but skipped it');

  const signers = new Set<string>();
  for (const { replica, path, signature } of receipt.signatures) {
    const member = cluster.members.find(({ id }) => id === replica);
    const reply = { ...receipt, requestHash: request.hash, path, signature };
    if (!member) throw refuse(`"${replica.slice(0, 64)}" is not a member of the cluster`);
    if (!isSignedReply(cluster.id, reply, member.publicKey, verifyEd25519))
      throw refuse(`${replica} did not sign this`);
    signers.add(replica);
  }
  const needed = receipt.ordered ? cluster.quorums.majority : cluster.quorums.unordered;
  if (signers.size < needed) throw refuse(`it takes ${needed} replicas' signatures, and has ${signers.size}`);

  const [[command], [outcome]] = [request.commands, outcomes];
  if (!command || !outcome || request.commands.length > 1) throw invalid(`${source} must be of exactly one call`);
  return {
    client: toHex(request.clientKey),
    signers: [...signers],
    epoch: receipt.epoch,
    height: receipt.height,
    revision: outcome.revision,
    asked: describe(command),
    answered: describe(outcome.result),
  };
}

function decode(receipt: Parsed, source: string): { request: OpenedRequest; outcomes: readonly Outcome[] } {
  try {
    const request = openRequest({ payload: receipt.request, signature: receipt.requestSignature });
    return { request, outcomes: Outcomes.decode(receipt.outcomes).outcomes };
  } catch (error) {
    throw invalid(`${source} is damaged: ${messageOf(error)}`);
  }
}
