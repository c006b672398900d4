// One signature for many replies: each is a leaf of a Merkle tree, and carries its path to the signed root.

import { DOMAINS } from '../crypto/domains.js';
import { type Signer, sha256, type Verify } from '../crypto/primitives.js';
import { concatBytes, uint64Bytes } from '../encoding/bytes.js';
import type { MerkleStep, Reply } from '../generated/messages.js';
import { LIMITS } from '../limits.js';

const TREE_LEAVES = 2 ** LIMITS.merkleDepth;

/** The part of a reply that a replica signs, and that clients compare across replicas. */
export type Answer = Omit<Reply, 'path' | 'signature'>;

/** Two answers have the same hash exactly if they say the same. */
export function answerHash(answer: Answer): Uint8Array {
  const numbers = uint64Bytes(Number(answer.ordered), answer.epoch, answer.height);
  return sha256(DOMAINS.reply, answer.requestHash, numbers, answer.outcomes);
}

const parentOf = (left: Uint8Array, right: Uint8Array): Uint8Array => sha256(DOMAINS.merkleNode, left, right);

function rootOf(leaves: readonly Uint8Array[], paths: readonly MerkleStep[][]): Uint8Array {
  const [only] = leaves;
  if (only && leaves.length === 1) return only;
  const middle = leaves.length >> 1;
  const left = rootOf(leaves.slice(0, middle), paths.slice(0, middle));
  const right = rootOf(leaves.slice(middle), paths.slice(middle));
  for (const [index, path] of paths.entries()) {
    path.push(index < middle ? { sibling: right, siblingIsLeft: false } : { sibling: left, siblingIsLeft: true });
  }
  return parentOf(left, right);
}

export function signReplies(clusterId: Uint8Array, answers: readonly Answer[], signer: Signer): Reply[] {
  const replies: Reply[][] = [];
  for (let start = 0; start < answers.length; start += TREE_LEAVES) {
    replies.push(signTree(clusterId, answers.slice(start, start + TREE_LEAVES), signer));
  }
  return replies.flat();
}

function signTree(clusterId: Uint8Array, answers: readonly Answer[], signer: Signer): Reply[] {
  const paths = answers.map((): MerkleStep[] => []);
  const root = rootOf(answers.map(answerHash), paths);
  const signature = signer.sign(concatBytes(DOMAINS.replySignature, clusterId, root));
  return answers.map(({ requestHash, ordered, epoch, height, outcomes }, index) => ({
    requestHash,
    ordered,
    epoch,
    height,
    outcomes,
    path: paths[index] ?? [],
    signature,
  }));
}

export function isSignedReply(clusterId: Uint8Array, reply: Reply, publicKey: Uint8Array, verify: Verify): boolean {
  let node = answerHash(reply);
  for (const { sibling, siblingIsLeft } of reply.path) {
    node = siblingIsLeft ? parentOf(sibling, node) : parentOf(node, sibling);
  }
  return verify(publicKey, concatBytes(DOMAINS.replySignature, clusterId, node), reply.signature);
}
