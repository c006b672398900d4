import {
  type Certificate,
  CertificateVerifier,
  clusterOf,
  complaintBytes,
  headerHash,
  LIMITS,
  quorumsOf,
  type Signature,
  type Statement,
  statementBytes,
  toHex,
  utf8,
  type Vote,
  type VoteKind,
  verifyEd25519,
} from '@strongkv/wire';
import { describe, expect, test } from 'vitest';
import { CLUSTER, filled, genesisOf, OTHER_CLUSTER, signerOf } from './support.js';

/** Q = 3 and E = 4, so that the two cannot be confused. */
const cluster = clusterOf(genesisOf(5, 2));
const verifier = new CertificateVerifier(cluster, verifyEd25519);
const header = utf8('header');
const instance = { epoch: 0, height: 5, view: 2 };

const stating = (kind: VoteKind, hash = headerHash(header)): Statement => ({ kind, instance, hash });
const signature = (signer: number, bytes: Uint8Array): Signature => ({ signer, value: signerOf(signer).sign(bytes) });

function certify(statement: Statement, signers: number[], clusterId = cluster.id): Certificate {
  return { statement, signatures: signers.map((signer) => signature(signer, statementBytes(clusterId, statement))) };
}

function vote(statement: Statement, signer = 1): Vote {
  return { statement, signature: signature(signer, statementBytes(cluster.id, statement)) };
}

describe('quorums', () => {
  test.each([
    [1, 0, 1, 1, 1, 1],
    [3, 1, 2, 3, 2, 3],
    [4, 1, 3, 3, 3, 3],
    [5, 2, 3, 4, 3, 5],
    [7, 2, 5, 5, 4, 6],
    [7, 3, 4, 6, 4, 7],
  ])('n = %d, t = %d', (n, t, full, early, majority, unordered) => {
    expect(quorumsOf(n, t)).toEqual({ full, early, majority, unordered, complaints: t + 1 });
  });

  test('overlap as the safety argument needs, in every allowed cluster', () => {
    for (let n = 1; n <= LIMITS.members; n++) {
      for (let t = 0; 2 * t < n; t++) {
        const { full, early, majority, unordered } = quorumsOf(n, t);
        expect(Math.min(2 * early - n, majority + unordered - n, majority, full)).toBeGreaterThan(t);
        expect(Math.max(full, majority)).toBeLessThanOrEqual(n - t);
        expect(Math.max(early, unordered)).toBeLessThanOrEqual(n);
      }
    }
  });
});

test.each<[VoteKind, number[], boolean]>([
  ['ENDORSE', [0, 1, 2, 4], true],
  ['ENDORSE', [0, 1, 2], false],
  ['DECIDE', [4, 0, 2], true],
  ['DECIDE', [0, 1], false],
  ['DECIDE', [0, 1, 1], false],
  ['DECIDE', [0, 1, 5], false],
  ['COUNTERSIGN', [0, 1, 2, 3, 4], false],
  ['COMMIT', [0, 1, 2, 3, 4], false],
])('%s by %j is a decision: %s', (kind, signers, verdict) => {
  expect(verifier.isDecision(certify(stating(kind), signers))).toBe(verdict);
});

test('without the early stop, only decisions count', () => {
  const slow = clusterOf(genesisOf(5, 2, false));
  const verdicts = (['ENDORSE', 'DECIDE'] as const).map((kind) =>
    new CertificateVerifier(slow, verifyEd25519).isDecision(certify(stating(kind), [0, 1, 2, 3, 4], slow.id)),
  );
  expect(verdicts).toEqual([false, true]);
});

test.each<Partial<Statement>>([
  { kind: 'ENDORSE' },
  { hash: filled(32, 1) },
  { instance: { ...instance, height: 6 } },
  { instance: { ...instance, height: 5 + 2 ** 32 } },
  { instance: { ...instance, view: 3 } },
  { instance: { ...instance, height: 2, view: 5 } },
])('signatures fit no other statement (%#)', (change) => {
  const { statement, signatures } = certify(stating('DECIDE'), [0, 1, 2, 3]);
  expect(verifier.isDecision({ statement: { ...statement, ...change }, signatures })).toBe(false);
});

test("another cluster's, epoch's or member's signature does not count", () => {
  expect(verifier.isDecision(certify(stating('DECIDE'), [0, 1, 2], OTHER_CLUSTER.id))).toBe(false);
  expect(verifier.isVote(vote({ ...stating('DECIDE'), instance: { ...instance, epoch: 1 } }))).toBe(false);
  const sound = vote(stating('DECIDE'));
  expect(verifier.isVote(sound)).toBe(true);
  expect(verifier.isVote({ ...sound, signature: { ...sound.signature, signer: 2 } })).toBe(false);
});

test('a commit needs Q commit votes and its own header', () => {
  const certificate = certify(stating('COMMIT'), [0, 1, 2]);
  expect(verifier.isCommit({ certificate, header })).toBe(true);
  expect(verifier.isCommit({ certificate, header: utf8('other') })).toBe(false);
  expect(verifier.isCommit({ certificate: certify(stating('COMMIT'), [0, 1]), header })).toBe(false);
  expect(verifier.isCommit({ certificate: certify(stating('DECIDE'), [0, 1, 2]), header })).toBe(false);
});

test('complaints count distinct signers of one view and epoch', () => {
  const complaint = (signers: number[], epoch = 0) => ({
    epoch,
    view: 2,
    signatures: signers.map((signer) => signature(signer, complaintBytes(cluster.id, epoch, 2))),
  });
  expect(verifier.isComplaint(complaint([0, 1, 2]), 3)).toBe(true);
  expect(verifier.isComplaint(complaint([0, 1, 1]), 3)).toBe(false);
  expect(verifier.isComplaint(complaint([0, 1, 2], 1), 3)).toBe(false);
  expect(verifier.isComplaint({ ...complaint([0, 1, 2]), view: 3 }, 3)).toBe(false);
});

test('evidence is two hashes of one kind, instance and signer, and never what an honest replica signs', () => {
  const other = filled(32, 1);
  const accuses = (second: Vote, first = vote(stating('DECIDE'))): boolean => verifier.isEvidence({ first, second });
  expect(accuses(vote(stating('DECIDE', other)))).toBe(true);
  expect(accuses(vote(stating('DECIDE')))).toBe(false);
  expect(accuses(vote(stating('COMMIT', other)))).toBe(false);
  expect(accuses(vote(stating('DECIDE', other), 2))).toBe(false);
  expect(accuses(vote({ ...stating('DECIDE', other), instance: { ...instance, view: 3 } }))).toBe(false);
  expect(accuses({ ...vote(stating('DECIDE')), statement: stating('DECIDE', other) })).toBe(false);
  const forgedFirst = { ...vote(stating('DECIDE', other)), statement: stating('DECIDE') };
  expect(accuses(vote(stating('DECIDE', other)), forgedFirst)).toBe(false);
  expect(accuses(vote(stating('COUNTERSIGN', other)), vote(stating('COUNTERSIGN')))).toBe(false);
});

test('what is signed is pinned', () => {
  const numbers = ['0', '5', '2'].map((digit) => digit.padStart(16, '0')).join('');
  expect(toHex(statementBytes(CLUSTER.id, stating('COMMIT', filled(32, 0xab))))).toBe(
    `${toHex(utf8('strongkv/1/commit\0'))}${toHex(CLUSTER.id)}${numbers}${'ab'.repeat(32)}`,
  );
});
