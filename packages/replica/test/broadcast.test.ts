// Rules 1 to 7, as transcripts of one replica.

import { headerHash } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { ConsensusHarness } from './support/consensus-harness.js';
import { DELTA, parentFrom, WALL } from './support/test-cluster.js';

describe('the two endings', () => {
  it('stops early on E endorsements, with one sync before the commit vote', () => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    expect(s.hear(0, s.proposal(a))).toEqual(['endorse A']);
    expect(s.hear(2, s.relay(a, [0, 2]))).toEqual([
      'decision certificate A',
      'sync view 0, horizon 2, lock A',
      'commit vote A',
    ]);
    expect(s.hear(2, s.vote('COMMIT', a, 2))).toEqual(['commit certificate A', 'execute up to 1']);
  });

  it.each([3, 5, 7])('decides at 2tΔ and no sooner, with %i replicas', (n) => {
    const s = new ConsensusHarness(n, 1);
    s.hear(0, s.proposal(s.block('A')));
    expect(s.wait(2 * s.cluster.faults * DELTA - 1)).toEqual([]);
    expect(s.wait(1)).toEqual(['decide A']);
  });

  it('locks on Q decisions', () => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    s.hear(0, s.proposal(a));
    s.wait(2 * DELTA);
    expect(s.hear(0, s.vote('DECIDE', a, 0))).toContain('commit vote A');
  });

  it('counts no endorsements with the early stop off', () => {
    const s = new ConsensusHarness(3, 1, { earlyStop: false });
    const a = s.block('A');
    s.hear(0, s.proposal(a));
    expect(s.hear(2, s.relay(a, [0, 2]))).toEqual([]);
    expect(s.hear(2, { type: 'decided', ...s.certificate('ENDORSE', a, [0, 1, 2]) })).toEqual([
      'drop 2: expected a valid decision certificate',
    ]);
  });

  it('never counts a countersignature as an endorsement', () => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    s.hear(0, s.proposal(a));
    expect(s.hear(2, s.relay(a, [0], [2]))).toEqual([]);
  });

  it('commits alone in a cluster of one, but only after the sync', () => {
    const s = new ConsensusHarness(1, 0);
    s.wait(1);
    expect(s.submit()).toEqual([
      'propose new',
      'decision certificate new',
      'sync view 0, horizon 2, lock new',
      'commit vote new',
      'commit certificate new',
      'execute up to 1',
    ]);
  });
});

describe('a sender', () => {
  it('makes no block while idle, and one in an instance', () => {
    const s = new ConsensusHarness(3, 0);
    expect(s.wait(1000 * DELTA)).toEqual([]);
    expect(s.submit(s.request({ expiresAtMs: WALL + 10 ** 6 }))).toEqual(['propose new']);
    expect(s.submit()).toEqual([]);
  });

  it('makes an empty block when something falls due', () => {
    const s = new ConsensusHarness(3, 0);
    s.execute({ ...s.genesis, dueAtMs: WALL + s.nowMs + 2500 });
    expect(s.wait(2499)).toEqual([]);
    expect(s.wait(3)).toEqual(['propose new']);
  });
});

describe('two hashes', () => {
  it('are both relayed, and end in a complaint and no decision', () => {
    const s = new ConsensusHarness(3, 1);
    s.hear(0, s.proposal(s.block('A')));
    s.wait(2 * DELTA - 1);
    expect(s.hear(2, s.relay(s.block('B'), [0, 2]))).toEqual([
      'keep evidence against 0',
      'pass evidence on',
      'complain of view 0',
      'countersign B',
    ]);
    expect(s.hear(2, s.relay(s.block('C'), [0], [2]))).toEqual([]);
    expect(s.wait(10 * DELTA)).toEqual([]);
  });

  it.each([
    { signers: [0], afterMs: 1, isExtracted: false },
    { signers: [0, 2], afterMs: 2 * DELTA, isExtracted: true },
    { signers: [0, 2], afterMs: 2 * DELTA + 1, isExtracted: false },
    { signers: [0, 2, 3], afterMs: 4 * DELTA - 1, isExtracted: true },
  ])('$signers after $afterMs ms: extracted is $isExtracted', ({ signers, afterMs, isExtracted }) => {
    const s = new ConsensusHarness(5, 1);
    s.hear(0, s.proposal(s.block('A')));
    s.wait(afterMs);
    const lines = s.hear(0, s.relay(s.block('B'), signers));
    expect(lines).toContain('complain of view 0');
    expect(lines.includes('countersign B')).toBe(isExtracted);
    expect(s.wait(4 * DELTA)).toEqual(isExtracted ? [] : ['decide A']);
  });

  it('are both heard if the second had arrived by a deadline that we were slow to notice', () => {
    const s = new ConsensusHarness(3, 1);
    s.hear(0, s.proposal(s.block('A')));
    s.nowMs += 10 * DELTA;
    expect(s.hear(2, s.relay(s.block('B'), [0, 2]))).toContain('countersign B');
    expect(s.wait(0)).toEqual([]);
  });
});

describe('a block that is not at hand', () => {
  it('is relayed at once, and endorsed when its body comes', () => {
    const s = new ConsensusHarness(4, 1);
    const a = s.block('A');
    expect(s.hear(2, s.relay(a, [0], [2]))).toEqual(['countersign A']);
    expect(s.core.wantedHash).toEqual(a.hash);
    expect(s.handle({ type: 'fetched', block: s.block('B') })).toEqual([]);
    expect(s.handle({ type: 'fetched', block: a })).toEqual(['endorse A']);
  });

  it('is never locked on the certificate alone', () => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    expect(s.hear(2, { type: 'decided', ...s.certificate('DECIDE', a, [0, 2]) })).toEqual(['decision certificate A']);
    expect(s.handle({ type: 'fetched', block: a })).toEqual(['sync view 0, horizon 2, lock A', 'commit vote A']);
  });

  it('is endorsed only when its parent has been executed', () => {
    const s = new ConsensusHarness(4, 1);
    const a = s.block('A');
    expect(s.hear(2, s.commit(a, [0, 2, 3]))).toEqual([
      'commit certificate A',
      'sync view 0, horizon 2, no lock',
      'execute up to 1',
    ]);
    expect(s.hear(0, s.proposal(s.block('B', { parent: parentFrom(a) })))).toEqual(['countersign B']);
    expect(s.execute(parentFrom(a))).toEqual(['endorse B']);
  });
});

describe('an invalid block', () => {
  const wrong = new Uint8Array(32).fill(9);
  it.each([
    ['another cluster', () => ({ clusterId: wrong })],
    ['another epoch', () => ({ epoch: 1 })],
    ['another parent', () => ({ parentHash: wrong })],
    ['another digest', () => ({ parentDigest: wrong })],
    ['no requests', () => ({ requests: [] })],
    ['a forged request', (s) => ({ requests: [{ ...s.request().signed, signature: new Uint8Array(64) }] })],
    ['a garbled request', (s) => ({ requests: [{ ...s.request().signed, payload: wrong }] })],
    ["another cluster's request", (s) => ({ requests: [s.request({ clusterId: wrong }).signed] })],
  ])('with %s is relayed, complained of and never backed', (_name, flaw) => {
    const s = new ConsensusHarness(3, 1);
    expect(s.hear(0, s.proposal(s.block('A', flaw(s))))).toEqual(['complain of view 0', 'countersign A']);
    expect(s.wait(10 * DELTA)).toEqual([]);
  });

  it('cannot borrow the checked signature of a waiting request', () => {
    const s = new ConsensusHarness(3, 1);
    const request = s.request();
    s.submit(request);
    const a = s.block('A', { requests: [{ ...request.signed, signature: new Uint8Array(64) }] });
    expect(s.hear(0, s.proposal(a))).not.toContain('endorse A');
  });

  it.each([-5000, 5000])('is not backed either at feature version 1 if its time is off by %i ms', (offMs) => {
    const s = new ConsensusHarness(3, 1, { featureVersion: 1 });
    expect(s.hear(0, s.proposal(s.block('A', { timeMs: WALL + offMs })))).toEqual(['countersign A']);
  });
});

describe('what no honest peer sends', () => {
  const forged = (signature) => ({ ...signature, value: new Uint8Array(64) });
  it.each([
    ['a proposal passed on', (s, a) => s.proposal(a)],
    ['a relay without the sender', (s, a) => s.relay(a, [2])],
    ['a signer twice in a relay', (s, a) => s.relay(a, [0, 2], [2])],
    ['a forged relay', (s, a) => ({ ...s.relay(a, [0]), endorsements: [forged(s.sign(0, 'ENDORSE', a, 0))] })],
    ['a signature of another view', (s, a) => ({ ...s.vote('DECIDE', a, 2), signature: s.sign(2, 'DECIDE', a, 1) })],
    ['a signature of another kind', (s, a) => ({ ...s.vote('COMMIT', a, 2), signature: s.sign(2, 'DECIDE', a, 0) })],
    [
      'a signer who is no member',
      (s, a) => ({ ...s.vote('DECIDE', a, 2), signature: { ...s.sign(2, 'DECIDE', a, 0), signer: 9 } }),
    ],
    ['too few decisions', (s, a) => s.lock(a, [2])],
    ['one decision twice', (s, a) => s.lock(a, [2, 2])],
    ['Q endorsements', (s, a) => ({ type: 'decided', ...s.certificate('ENDORSE', a, [0, 2]) })],
    ['decisions as a commit', (s, a) => ({ ...s.commit(a, [0, 2]), certificate: s.certificate('DECIDE', a, [0, 2]) })],
    ['a commit with another header', (s, a) => ({ ...s.commit(a, [0, 2]), header: s.block('B').encoded.header })],
    ['a view certificate of t', (s) => s.viewChange(0, [2])],
    [
      'two countersignatures as evidence',
      (s, a) => ({
        type: 'evidence',
        first: s.vote('COUNTERSIGN', a, 0),
        second: s.vote('COUNTERSIGN', s.block('B'), 0),
      }),
    ],
  ])('%s only drops the peer', (_name, make) => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    expect(s.hear(2, make(s, a))).toEqual([expect.stringMatching(/^drop 2: /)]);
    expect(s.hear(0, s.proposal(a))).toEqual(['endorse A']);
  });

  it('a padded header drops the sender', () => {
    const s = new ConsensusHarness(3, 1);
    const { header, encoded } = s.block('A');
    const padded = Buffer.concat([encoded.header, encoded.header]);
    const proposal = s.proposal({ header, hash: headerHash(padded), encoded: { ...encoded, header: padded } });
    expect(s.hear(0, proposal)).toEqual(["drop 0: a block's header is padded"]);
  });

  it('messages from the future are ignored', () => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    expect(s.hear(2, s.proposal(a, 2))).toEqual([]);
    expect(s.hear(0, s.proposal(s.block('B', { parent: parentFrom(a) })))).toEqual([]);
  });

  it('a second commit of one height halts the replica', () => {
    const s = new ConsensusHarness(3, 1);
    const a = s.block('A');
    s.hear(2, s.commit(a, [0, 2]));
    expect(s.hear(2, s.commit(a, [0, 2], 1))).toEqual([]);
    expect(s.hear(2, s.commit(s.block('B'), [0, 2], 1))).toEqual(['halt']);
  });
});
