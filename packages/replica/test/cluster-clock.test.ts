import { Header } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { ConsensusHarness } from './support/consensus-harness.js';
import { DELTA, parentFrom, WALL } from './support/test-cluster.js';

const LEAD = 500;
const HOUR = 3_600_000;
const IDLE = 100_000;
const [HANDOVER, TIMEOUT] = [6 * DELTA, 12 * DELTA];

/** How far the replica's cluster clock is from the true time. */
const errorOf = (s) => s.core.clock.read(s.parent, s.now()) - (WALL + s.nowMs);

function commit(s, timeMs, fields = {}) {
  const block = s.block('A', { parent: s.parent, timeMs, ...fields });
  return [...s.hear(0, s.commit(block, [0, 1])), ...s.execute(parentFrom(block))];
}

/** Replica 2 of three, long after the first block. */
function later() {
  const s = new ConsensusHarness(3, 2);
  commit(s, WALL + s.nowMs);
  s.wait(IDLE);
  return s;
}

describe('a block', () => {
  it.each([-HOUR, 0, HOUR])('is judged alike when the wall clock is off by %i ms', (clockErrorMs) => {
    const s = later();
    s.clockErrorMs = clockErrorMs;
    const block = s.block('A', { parent: s.parent, timeMs: WALL + s.nowMs });
    expect(s.hear(0, s.proposal(block))).toEqual(['endorse A']);
  });

  it('is never too old', () => {
    const s = later();
    expect(s.hear(0, s.proposal(s.block('A', { parent: s.parent, timeMs: s.parent.timeMs })))).toEqual(['endorse A']);
  });

  it('that is too far ahead is endorsed once the clock has come near', () => {
    const s = later();
    const timeMs = WALL + s.nowMs + errorOf(s) + LEAD + 50;
    expect(s.hear(0, s.proposal(s.block('A', { parent: s.parent, timeMs })))).toEqual(['countersign A']);
    expect([s.wait(49), s.wait(2)]).toEqual([[], ['endorse A']]);
  });

  it.each([
    [2, { clockOffsetMs: 1 }],
    [2, { wallTimeMs: 2 ** 52 }],
    [1, { wallTimeMs: 0 }],
  ])('at feature version %i is invalid with %o', (featureVersion, fields) => {
    const s = new ConsensusHarness(3, 2, { featureVersion });
    expect(s.hear(0, s.proposal(s.block('A', fields)))).toContain('complain of view 0');
  });

  it("tells people the sender's wall time, and execution the cluster's", () => {
    const s = new ConsensusHarness(3, 0);
    s.clockErrorMs = HOUR;
    s.submit();
    const { wallTimeMs, timeMs } = Header.decode(s.lastSent.block.header);
    expect([wallTimeMs, timeMs]).toEqual([WALL + HOUR + s.nowMs, expect.closeTo(WALL + s.nowMs, -1)]);
  });
});

describe('the cluster clock', () => {
  it('runs a thousandth slow', () => {
    const s = new ConsensusHarness(1, 0);
    const before = errorOf(s);
    s.wait(1_000_000);
    expect(errorOf(s) - before).toBeCloseTo(-1000, -1);
  });

  it.each([HOUR, -HOUR])('does not follow one liar that is off by %i ms', (errorMs) => {
    const s = later();
    s.peerClockErrorsMs = [errorMs, 0];
    s.wait(5000);
    expect(Math.abs(errorOf(s))).toBeLessThan(20);
  });

  it('comes down to a member that a quorum needs', () => {
    const s = later();
    s.peerClockErrorsMs = [undefined, -60_000];
    s.wait(5000);
    expect(errorOf(s)).toBeLessThanOrEqual(-60_000 + LEAD);
  });

  it('starts again from the last block, and then follows the others', () => {
    const s = later();
    s.peerClockErrorsMs = [];
    s.restart();
    expect(errorOf(s)).toBeLessThan(-IDLE);
    s.peerClockErrorsMs = [0, 0];
    s.wait(1000);
    expect(Math.abs(errorOf(s))).toBeLessThan(20);
  });

  it('stands still without a quorum, some way before where it lost it', () => {
    const s = later();
    const lostAtMs = WALL + s.nowMs;
    s.peerClockErrorsMs = [];
    s.wait(IDLE);
    expect(WALL + s.nowMs + errorOf(s) - lostAtMs).toBeCloseTo(-10_500, -3.1);
  });

  it('runs on through a change of view', () => {
    const s = later();
    s.peerClockErrorsMs = [];
    s.hear(0, s.viewChange(0, [0, 1]));
    expect(Math.abs(errorOf(s))).toBeLessThan(20);
  });

  it.each([
    { behind: 1, mostMs: -60_000 + LEAD + DELTA },
    { behind: 2, mostMs: -60_000 + LEAD + DELTA },
    { behind: 0, leastMs: -20 },
  ])('is moved past an old block only by members that have seen it: $behind behind', (each) => {
    const s = later();
    s.peerClockErrorsMs = [];
    commit(s, WALL + s.nowMs - 60_000);
    if (each.behind === 2) commit(s, WALL + s.nowMs - 59_900);
    const report = { askedAtMs: s.nowMs, height: s.parent.height - each.behind, timeMs: WALL + s.nowMs };
    for (const peer of [0, 1]) s.hear(peer, { type: 'clockReport', ...report });
    expect(errorOf(s)).toBeLessThanOrEqual(each.mostMs ?? 0);
    expect(errorOf(s)).toBeGreaterThanOrEqual(each.leastMs ?? -60_000);
  });

  it('trusts nothing that it knew before it skipped blocks', () => {
    const s = later();
    s.peerClockErrorsMs = [];
    commit(s, WALL + s.nowMs, { height: 10 });
    expect(errorOf(s)).toBe(-LEAD);
  });

  it('hears no replica that is not a member', () => {
    const s = later();
    for (const peer of [3, 4]) s.hear(peer, { type: 'clockReport', askedAtMs: s.nowMs, height: 1, timeMs: 2 * WALL });
    expect(Math.abs(errorOf(s))).toBeLessThan(20);
  });
});

describe('a sender', () => {
  it.each([
    { stamps: 'each block 2 s before it arrives', pace: 1, complains: false },
    { stamps: 'at nine tenths of the true pace', pace: 0.9, complains: true },
    { stamps: 'the same time for ever', pace: 0, complains: true },
    { stamps: 'the same time, and makes us skip heights', pace: 0, skips: true, complains: true },
  ])('that stamps $stamps is complained of: $complains', ({ pace, skips, complains }) => {
    const s = later();
    const startMs = WALL + s.nowMs - 2000;
    const lines = Array.from({ length: 200 }, (_, step) => {
      const timeMs = startMs + pace * 500 * step;
      s.peerClockErrorsMs = Array(2).fill(timeMs + LEAD + DELTA - (WALL + s.nowMs));
      return [...commit(s, timeMs, skips && step % 4 === 0 ? { height: s.parent.height + 2 } : {}), ...s.wait(500)];
    }).flat();
    expect(lines.includes('complain of view 0')).toBe(complains);
    expect(s.hear(0, s.viewChange(0, [0, 1]))).not.toContain('complain of view 1');
  });

  it("is given as much more time as a quorum's answers take", () => {
    const s = later();
    s.answerClocks = () => [];
    const answerLate = () => {
      const report = { askedAtMs: s.nowMs - 200 * DELTA, height: 1, timeMs: WALL + s.nowMs };
      return [0, 1].flatMap((peer) => s.hear(peer, { type: 'clockReport', ...report }));
    };
    answerLate();
    s.submit(s.request({ expiresAtMs: WALL + 2 * HOUR }));
    s.wait(HANDOVER);
    const lines = Array.from({ length: 100 }, () => [...answerLate(), ...s.wait(TIMEOUT)]);
    expect(lines.findIndex((each) => each.includes('complain of view 0'))).toBe(99);
  });
});
