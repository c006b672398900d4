import { type Answer, isSignedReply, LIMITS, Reply, signReplies, toHex, utf8, verifyEd25519 } from '@strongkv/wire';
import { expect, test } from 'vitest';
import { CLUSTER, filled, flipped, OTHER_CLUSTER, signerOf } from './support.js';

const signer = signerOf(0);

function replies(count: number): Reply[] {
  const answers = Array.from({ length: count }, (_, height): Answer => {
    return { requestHash: filled(32, 1), ordered: true, epoch: 0, height, outcomes: utf8('outcomes') };
  });
  return signReplies(CLUSTER.id, answers, signer);
}

function isSigned(reply: Reply, clusterId = CLUSTER.id, { publicKey } = signer): boolean {
  return isSignedReply(clusterId, Reply.decode(Reply.encode(reply)), publicKey, verifyEd25519);
}

test.each([0, 1, 2, 3, 8, 13])('%d replies share one signature, and each stands alone', (count) => {
  const signed = replies(count);
  expect(signed.filter((reply) => isSigned(reply)).map(({ height }) => height)).toEqual([...Array(count).keys()]);
  expect(new Set(signed.map(({ signature }) => toHex(signature))).size).toBe(Math.min(count, 1));
});

test('more replies than one tree holds are still readable', () => {
  const signed = replies(2 ** LIMITS.merkleDepth + 1);
  expect(signed).toHaveLength(2 ** LIMITS.merkleDepth + 1);
  expect([...signed.slice(0, 2), ...signed.slice(-2)].every((reply) => isSigned(reply))).toBe(true);
});

test('no part of a reply can be changed', () => {
  const [reply, neighbour] = replies(4) as [Reply, Reply];
  const changes: Partial<Reply>[] = [
    { requestHash: filled(32, 2) },
    { ordered: false },
    { epoch: 1 },
    { height: 9 },
    { outcomes: utf8('other') },
    { path: neighbour.path },
    { path: reply.path.slice(1) },
    { path: reply.path.map((step) => ({ ...step, siblingIsLeft: !step.siblingIsLeft })) },
    { signature: flipped(reply.signature, 3) },
  ];
  expect(changes.filter((change) => isSigned({ ...reply, ...change }))).toEqual([]);
  expect(isSigned(reply, OTHER_CLUSTER.id)).toBe(false);
  expect(isSigned(reply, CLUSTER.id, signerOf(1))).toBe(false);
});
