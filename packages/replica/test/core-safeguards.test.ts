// Checks of the consensus core that an honest run never trips, each with the one message that does.

import { openBlock, requestsOf, settingsOf } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { ConsensusHarness } from './support/consensus-harness.js';
import { DELTA, parentFrom, WALL } from './support/test-cluster.js';

/** Signatures then name this height, whatever the block's header says. */
const signedAt = (height, block) => ({ ...block, header: { height } });

/** Replica 2 of three, in the quiet time of a view. */
function quietIn(view) {
  const s = new ConsensusHarness(3, 2);
  s.hear(1, s.viewChange(view - 1, [0, 1]));
  return s;
}

describe('a justification', () => {
  it.each([
    ['of another height', (s, b) => s.certificate('DECIDE', signedAt(2, b), [0, 1])],
    ['of the same view', (s, b) => s.certificate('DECIDE', b, [0, 1], 1)],
    ['with too few signers', (s, b) => s.certificate('DECIDE', b, [1])],
  ])('%s drops the sender', (_name, justify) => {
    const s = quietIn(1);
    s.wait(2 * DELTA);
    const b = s.block('B');
    expect(s.hear(1, s.proposal(b, 1, justify(s, b)))).toEqual([
      'drop 1: expected a justification that certifies the block',
    ]);
  });

  it("of the sender's second block does not free a lock for its first", () => {
    const s = quietIn(3);
    s.hear(1, s.lock(s.block('locked'), [0, 1], 1));
    s.wait(2 * DELTA);
    expect(s.hear(0, s.proposal(s.block('A'), 3))).toEqual(['countersign A']);
    const b = s.block('B');
    expect(s.hear(0, s.proposal(b, 3, s.certificate('DECIDE', b, [0, 1], 2)))).not.toContain('endorse A');
  });
});

describe("another view's lock", () => {
  it.each([
    ['of another height', (s) => s.lock(s.block('B', { parent: parentFrom(s.block('A')) }), [0, 1], 2)],
    ['of a later view', (s) => s.lock(s.block('B'), [0, 1], 4)],
    ['that is older than ours', (s) => s.lock(s.block('B'), [0, 1], 0)],
  ])('%s is ignored', (_name, make) => {
    const s = quietIn(3);
    expect(s.hear(1, s.lock(s.block('locked'), [0, 1], 1))).toContain('lock locked of view 1');
    expect(s.hear(0, make(s))).toEqual([]);
  });

  it.each([
    ['another block', (s) => ({ ...s.lock(s.block('A'), [0, 1]), block: s.block('B').encoded })],
    ['too few signers', (s) => s.lock(s.block('A'), [0])],
  ])('with %s drops the peer', (_name, make) => {
    const s = quietIn(1);
    expect(s.hear(0, make(s))).toEqual(['drop 0: expected a lock that certifies its block']);
  });
});

describe('a vote', () => {
  it('is never an endorsement, which only counts in a relay', () => {
    const s = new ConsensusHarness(3, 1);
    expect(s.hear(2, s.vote('ENDORSE', s.block('A'), 2))).toEqual(['drop 2: expected a decision or commit vote']);
  });

  it.each([
    ['another hash', (s, vote) => ({ ...vote, statement: s.statement('DECIDE', s.block('B'), 0) })],
    ['another signature', (_, vote) => ({ ...vote, signature: { signer: 2, value: new Uint8Array(64) } })],
  ])('that was checked does not vouch for a copy with %s', (_name, alter) => {
    const s = new ConsensusHarness(3, 1);
    const vote = s.vote('DECIDE', s.block('A'), 2);
    s.hear(2, vote);
    expect(s.hear(0, alter(s, vote))).toEqual(['drop 0: expected valid signatures']);
  });

  it.each([
    ['DECIDE', (s, b) => s.lock(b, [0, 2])],
    ['COMMIT', (s, b) => s.commit(b, [0, 2])],
  ])('to %s that a certificate contradicts is evidence', (kind, certify) => {
    const s = new ConsensusHarness(3, 1);
    s.hear(2, s.vote(kind, s.block('A'), 2));
    expect(s.hear(0, certify(s, s.block('B')))).toContain('keep evidence against 2');
  });
});

describe('a view', () => {
  it.each([
    ['a member who is not its sender', 2, 0],
    ['its sender in another view', 0, 3],
  ])('does not end on evidence against %s', (_name, signer, view) => {
    const s = new ConsensusHarness(3, 1);
    const [first, second] = ['A', 'B'].map((name) => s.vote('DECIDE', s.block(name), signer, view));
    expect(s.hear(2, { type: 'evidence', first, second })).toEqual([
      `keep evidence against ${signer}`,
      'pass evidence on',
    ]);
  });

  it("is not put back by an earlier view's certificate", () => {
    const s = quietIn(3);
    expect(s.hear(0, s.viewChange(0, [0, 1]))).toEqual([]);
    expect(s.core.instance.view).toBe(3);
  });

  it("does not count one height's held messages against the next", () => {
    const s = quietIn(1);
    const a = s.block('A');
    for (let count = 0; count < 12; count++) s.hear(1, s.vote('DECIDE', a, 1, 1));
    s.hear(1, s.commit(a, [0, 1]));
    expect(s.hear(1, s.vote('DECIDE', s.block('B', { parent: parentFrom(a) }), 1, 1))).toEqual([]);
  });
});

describe('a block is invalid', () => {
  const INVALID = ['complain of view 0', 'countersign A'];

  it("if its header names another height than its proposal's", () => {
    const s = new ConsensusHarness(3, 1);
    expect(s.hear(0, s.proposal(signedAt(1, s.block('A', { height: 2 }))))).toEqual(INVALID);
  });

  it.each([{ timeMs: WALL + 501 }, { clockOffsetMs: 1 }])('if it falls behind a parent with %o', (stamp) => {
    const s = new ConsensusHarness(3, 1);
    s.execute({ ...s.genesis, ...stamp });
    expect(s.hear(0, s.proposal(s.block('A', { timeMs: WALL + 500, clockOffsetMs: 0 })))).toEqual(INVALID);
  });

  it.each([
    ['unless it does so as the state demands', () => ({}), ['endorse A']],
    ['with requests', (s) => ({ requests: [s.request().signed] }), INVALID],
    ['with other settings', (s) => ({ nextSettings: { ...settingsOf(s.cluster), faults: 0 } }), INVALID],
  ])('if it ends the epoch, %s', (_name, differences, lines) => {
    const s = new ConsensusHarness(3, 1);
    const nextSettings = settingsOf(s.cluster);
    s.execute({ ...s.genesis, nextSettings, dueAtMs: 0 });
    expect(s.hear(0, s.proposal(s.block('A', { requests: [], nextSettings, ...differences(s) })))).toEqual(lines);
  });
});

describe('a sender', () => {
  it('leaves waiting requests out of the block that ends the epoch', () => {
    const s = new ConsensusHarness(3, 0);
    s.mempool.add(s.request());
    expect(s.execute({ ...s.genesis, nextSettings: settingsOf(s.cluster), dueAtMs: 0 })).toEqual(['propose new']);
    expect(requestsOf(openBlock(s.lastSent.block))).toEqual([]);
  });

  it('proposes nothing in a view that has a decision already', () => {
    const s = new ConsensusHarness(3, 0);
    s.hear(1, s.lock(s.block('A'), [1, 2]));
    expect(s.submit()).toEqual([]);
  });
});

describe('the timeout', () => {
  const [HANDOVER, TIMEOUT] = [6 * DELTA, 12 * DELTA];
  const MAX_LAG = TIMEOUT + 10_000;

  it('doubles five times, and no more', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit(s.request({ expiresAtMs: WALL + 10 ** 7 }));
    for (let view = 0; view < 7; view++) {
      s.wait(64 * TIMEOUT);
      s.hear(1, s.complaint(view, [1]));
    }
    expect(s.wait(4 * DELTA + HANDOVER + 32 * TIMEOUT - 1)).toEqual(['hand over 1']);
    expect(s.wait(1)).toEqual(['complain of view 7']);
  });

  it('allows only so much for all slow blocks together', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    s.wait(HANDOVER);
    for (const _ of [1, 2]) s.runBlock([], MAX_LAG / 2 + DELTA);
    expect([s.wait(TIMEOUT - 2 * DELTA - 1), s.wait(1)]).toEqual([[], ['complain of view 0']]);
  });
});

describe('a replica', () => {
  it('extracts no hash after the last phase, however many have signed it', () => {
    const s = new ConsensusHarness(3, 1);
    s.hear(0, s.proposal(s.block('A')));
    s.wait(2 * DELTA);
    expect(s.hear(2, s.relay(s.block('B'), [0, 2]))).not.toContain('countersign B');
  });

  it('keeps no body that is neither extracted nor certified', () => {
    const s = new ConsensusHarness(3, 1);
    const block = s.block('A');
    s.handle({ type: 'fetched', block });
    expect(s.core.blockWith(block.hash)).toBeUndefined();
  });

  it("syncs an epoch's end, though its lock has moved the horizon already", () => {
    const s = new ConsensusHarness(3, 1);
    const end = s.block('end', { requests: [], nextSettings: settingsOf(s.cluster) });
    s.hear(0, s.lock(end, [0, 2]));
    s.hear(0, s.commit(end, [0, 2]));
    expect(s.disk.record.epoch).toBe(1);
  });
});
