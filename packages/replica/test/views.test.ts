// Rules 8 to 11, as transcripts of one replica.
import { describe, expect, it } from 'vitest';
import { ConsensusHarness } from './support/consensus-harness.js';
import { answered, DELTA, parentFrom, refused, signerOf, WALL } from './support/test-cluster.js';

// With three replicas.
const HANDOVER = 6 * DELTA;
const TIMEOUT = 12 * DELTA;
const MAX_LAG = TIMEOUT + 10_000;

describe('the timeout', () => {
  it('hands the inclusion list over before it complains', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    expect(s.wait(HANDOVER)).toEqual(['hand over 1']);
    expect(s.wait(TIMEOUT - 1)).toEqual([]);
    expect(s.wait(1)).toEqual(['complain of view 0']);
  });

  it('is not put off by blocks that leave a listed request out', () => {
    const s = new ConsensusHarness(3, 2);
    const lines = s.submit();
    for (let height = 1; height <= 18; height++) {
      const block = s.block('other', { parent: s.parent });
      lines.push(...s.hear(0, s.commit(block, [0, 1])), ...s.execute(parentFrom(block)), ...s.wait(DELTA));
    }
    expect(lines).toContain('complain of view 0');
  });

  it('stands still while we execute, but only for as many blocks as may be ahead of ours', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    s.wait(HANDOVER);
    const complained = Array.from({ length: 10 }, () => {
      const block = s.block('slow', { parent: s.parent });
      const lines = [...s.hear(0, s.commit(block, [0, 1])), ...s.wait(TIMEOUT), ...s.execute(parentFrom(block))];
      return [...lines, ...s.wait(1)].includes('complain of view 0');
    });
    expect(complained).toEqual([...Array(9).fill(false), true]);
  });

  it.each(['while it ran', 'after it'])(
    'lets the sender take twice our time for a long block, for a request that came %s',
    (submitted) => {
      const s = new ConsensusHarness(3, 2);
      const block = s.block('long', { parent: s.parent });
      s.hear(0, s.proposal(block));
      s.hear(0, s.commit(block, [0, 1]));
      if (submitted === 'while it ran') s.submit();
      s.wait(5 * TIMEOUT);
      s.execute(parentFrom(block));
      s.submit();
      expect(s.wait(5 * TIMEOUT + TIMEOUT - 1)).not.toContain('complain of view 0');
      expect(s.wait(1)).toEqual(['complain of view 0']);
    },
  );

  it("allows a block's time for each handover that is served first, but not for ever", () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    s.wait(HANDOVER);
    for (let count = 0; count < 12; count++) {
      const earlier = s.request();
      s.mempool.addHandedOver([earlier], 1);
      s.runBlock([answered(earlier)]);
    }
    expect(s.wait(TIMEOUT + 9 * HANDOVER - 1)).toEqual([]);
    expect(s.wait(1)).toEqual(['complain of view 0']);
  });

  it('allows nothing for blocks of junk', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    s.wait(HANDOVER);
    s.runBlock(Array.from({ length: 100 }, () => refused(s.request(), 'UNKNOWN_KEY')));
    expect(s.wait(TIMEOUT)).toEqual(['complain of view 0']);
  });

  it('runs while liars keep our execution a step behind the log', () => {
    const s = new ConsensusHarness(3, 2);
    let behind = s.commitUnseen();
    const lines = s.submit();
    const startMs = s.nowMs;
    while (!lines.includes('complain of view 0') && s.nowMs < startMs + 10 * TIMEOUT) {
      const next = s.commitUnseen();
      lines.push(...next.lines, ...s.execute(behind.parent), ...s.wait(DELTA));
      behind = next;
    }
    expect(lines).toContain('hand over 1');
    // Six blocks' lag, and one more block before each verdict.
    expect(s.nowMs - startMs).toBeLessThanOrEqual(HANDOVER + TIMEOUT + 10 * DELTA);
  });

  it('blames nobody for what a block that we had yet to execute has served', () => {
    const s = new ConsensusHarness(3, 2);
    const request = s.request();
    s.submit(request);
    s.wait(HANDOVER + TIMEOUT - 1);
    for (let count = 0; count < 6; count++) s.runBlock([]);
    expect(s.runBlock([answered(request)], 5 * TIMEOUT)).not.toContain('complain of view 0');
  });

  it('waits only so long for an execution that stands still', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    s.wait(HANDOVER);
    s.commitUnseen();
    expect(s.wait(TIMEOUT + MAX_LAG - 1)).toEqual([]);
    expect(s.wait(1)).toEqual(['complain of view 0']);
  });

  it('waits only so long for messages that wait for our disk', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit();
    s.wait(HANDOVER);
    const unsettledAfter = (ms) => {
      s.nowMs += ms;
      return s.handle({ type: 'tick', settledMs: Number.NEGATIVE_INFINITY });
    };
    expect([unsettledAfter(TIMEOUT + MAX_LAG - 1), unsettledAfter(1)]).toEqual([[], ['complain of view 0']]);
  });

  it.each([
    { goesTo: 'each inclusionList key in turn', complains: false },
    { goesTo: 'one inclusionList key again and again', complains: true },
  ])('while the work of every block goes to $goesTo, complains: $complains', ({ complains }) => {
    const s = new ConsensusHarness(3, 2);
    const inclusionList = Array.from({ length: 30 }, (_, key) =>
      s.request({ signer: signerOf(complains ? 100 : 100 + key) }),
    );
    for (const request of inclusionList) s.mempool.add(request);
    const lines = [...s.submit(), ...s.wait(HANDOVER)];
    for (const request of inclusionList) lines.push(...s.runBlock([answered(request, 1)]), ...s.wait(HANDOVER));
    expect(lines.includes('complain of view 0')).toBe(complains);
  });

  it.each([
    { served: 'in time', complains: false },
    { served: 'once it has expired', complains: true },
  ])(
    'if each handover is held as long as others excuse it, and served $served, complains: $complains',
    ({ complains }) => {
      const s = new ConsensusHarness(3, 2);
      const lines = [1, 2].flatMap(() => {
        const [request, other] = [s.request(), s.request()];
        const waited = [...s.submit(request), ...s.wait(HANDOVER)];
        for (const _ of [1, 2]) {
          s.mempool.addHandedOver([other], 1);
          waited.push(...s.runBlock([answered(other)]));
        }
        waited.push(...s.wait(1.5 * TIMEOUT));
        return [...waited, ...s.runBlock([complains ? refused(request, 'EXPIRED') : answered(request)])];
      });
      expect(lines.includes('complain of view 0')).toBe(complains);
    },
  );

  it('ends when no sender would take the request', () => {
    const s = new ConsensusHarness(3, 2);
    s.submit(s.request({ expiresAtMs: WALL + s.nowMs + HANDOVER + 1 }));
    expect(s.wait(10 * TIMEOUT)).toEqual(['hand over 1']);
  });

  it('runs for a lock, and for a block that is due', () => {
    const locked = new ConsensusHarness(3, 2);
    locked.hear(0, locked.lock(locked.block('A'), [0, 1]));
    expect(locked.wait(HANDOVER + TIMEOUT)).toEqual(['complain of view 0']);

    for (const [featureVersion, spreadMs] of [
      [1, 500],
      [2, 1100],
    ]) {
      const due = new ConsensusHarness(3, 2, { featureVersion });
      due.execute({ ...due.genesis, dueAtMs: WALL + due.nowMs + 3000 });
      expect(due.wait(3000 + spreadMs + HANDOVER + TIMEOUT - 1)).toEqual([]);
      expect(due.wait(3)).toEqual(['complain of view 0']);
    }
  });

  it('doubles after a view that timed out, and shrinks again', () => {
    const s = new ConsensusHarness(3, 2);
    const first = s.request();
    s.submit(first);
    s.wait(HANDOVER + TIMEOUT);
    s.hear(1, s.complaint(0, [1]));
    expect(s.wait(4 * DELTA + HANDOVER + 2 * TIMEOUT - 1)).toEqual(['hand over 1']);
    expect(s.wait(1)).toEqual(['complain of view 1']);

    s.mempool.onExecuted([answered(first)]);
    s.handle({ type: 'work' });
    s.hear(1, s.viewChange(2, [0, 1]));
    for (let count = 0; count < 8; count++) {
      const request = s.request();
      s.submit(request);
      s.mempool.onExecuted([answered(request)]);
      s.handle({ type: 'work' });
    }
    s.submit();
    expect(s.wait(4 * DELTA + HANDOVER + TIMEOUT)).toEqual(['hand over 1', 'complain of view 3']);
  });
});

describe('a change of view', () => {
  it('takes t+1 complaints, which outlast heights', () => {
    const s = new ConsensusHarness(3, 2);
    expect(s.handle({ type: 'link', peer: 1, up: false })).toEqual([]);
    s.handle({ type: 'link', peer: 1, up: true });
    expect(s.handle({ type: 'link', peer: 0, up: false })).toEqual(['complain of view 0']);
    s.hear(1, s.commit(s.block('A'), [0, 1]));
    expect(s.hear(1, s.complaint(0, [1]))).toEqual(['view certificate 0', 'sync view 1, horizon 2, no lock']);
  });

  it('sends the lock on, after the certificate', () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(0, s.lock(s.block('A'), [0, 1]));
    expect(s.hear(1, s.viewChange(0, [0, 1]))).toEqual([
      'view certificate 0',
      'lock A of view 0',
      'sync view 1, horizon 2, lock A',
    ]);
  });

  it('holds the new proposal for 2Δ, and only then starts the clock', () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(1, s.viewChange(0, [0, 1]));
    expect(s.hear(1, s.proposal(s.block('B'), 1))).toEqual([]);
    expect(s.wait(2 * DELTA - 1)).toEqual([]);
    expect(s.wait(1)).toEqual(['endorse B']);
    expect(s.wait(2 * DELTA - 1)).toEqual([]);
    expect(s.wait(1)).toEqual(['decide B']);
  });

  it('holds only so much', () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(1, s.viewChange(0, [0, 1]));
    const vote = s.vote('DECIDE', s.block('B'), 1, 1);
    const lines = Array.from({ length: 13 }, () => s.hear(1, vote)).flat();
    expect(lines).toEqual(['drop 1: expected at most 12 messages in one instance']);
  });

  it('takes an older lock while quiet, without a commit vote, and then refuses other blocks', () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(1, s.viewChange(0, [0, 1]));
    s.hear(1, s.proposal(s.block('B'), 1));
    s.wait(2 * DELTA - 1);
    expect(s.hear(0, s.lock(s.block('A'), [0, 1]))).toEqual(['sync view 1, horizon 2, lock A', 'lock A of view 0']);
    expect(s.wait(4 * DELTA)).toEqual(['countersign B']);
  });

  it('ignores an older lock afterwards', () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(1, s.viewChange(0, [0, 1]));
    s.wait(2 * DELTA);
    expect(s.hear(0, s.lock(s.block('A'), [0, 1]))).toEqual([]);
  });

  it('lets the new sender take locks for 4Δ, and propose the locked block however old', () => {
    const s = new ConsensusHarness(3, 1);
    s.submit();
    s.hear(2, s.viewChange(0, [0, 2]));
    expect(s.wait(4 * DELTA - 1)).toEqual([]);
    s.hear(2, s.lock(s.block('A', { timeMs: WALL }), [0, 2]));
    expect(s.wait(1)).toEqual(['propose A, justified']);
    expect(s.wait(2 * DELTA)).toEqual(['decide A']);
  });

  it.each([
    { justifiedIn: 0, does: 'countersign B' },
    { justifiedIn: 2, does: 'endorse B' },
  ])('locked in view 1, given a justification of view $justifiedIn: $does', ({ justifiedIn, does }) => {
    const s = new ConsensusHarness(3, 2);
    s.hear(1, s.viewChange(2, [0, 1]));
    s.hear(1, s.lock(s.block('A'), [0, 1], 1));
    s.wait(2 * DELTA);
    const b = s.block('B');
    expect(s.hear(0, s.proposal(b, 3, s.certificate('DECIDE', b, [0, 1], justifiedIn)))).toEqual([does]);
  });

  it("refuses another block's certificate as a justification", () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(1, s.viewChange(0, [0, 1]));
    s.wait(2 * DELTA);
    const proposal = s.proposal(s.block('B'), 1, s.certificate('DECIDE', s.block('A'), [0, 1]));
    expect(s.hear(1, proposal)).toEqual(['drop 1: expected a justification that certifies the block']);
  });
});

describe('a new link', () => {
  it('starts with the certificates, then the lock, then our own messages', () => {
    const s = new ConsensusHarness(3, 2);
    const a = s.block('A');
    const b = s.block('B', { parent: parentFrom(a) });
    s.hear(0, s.commit(a, [0, 1]));
    s.execute(parentFrom(a));
    s.hear(1, s.viewChange(0, [0, 1]));
    s.wait(2 * DELTA);
    s.hear(1, s.proposal(b, 1));
    s.hear(0, s.relay(b, [1, 0], [], 1));
    s.handle({ type: 'link', peer: 1, up: false });
    expect(s.handle({ type: 'subscriber', peer: 0 })).toEqual([
      'to 0: commit certificate A',
      'to 0: view certificate 0',
      'to 0: lock B of view 1',
      'to 0: endorse B',
      'to 0: decision certificate B',
      'to 0: commit vote B',
      'to 0: complain of view 1',
    ]);
  });
});

describe('after a restart', () => {
  it('backs nothing up to the horizon, and votes again beyond it', () => {
    const s = new ConsensusHarness(3, 2);
    const a = s.block('A');
    s.hear(0, s.proposal(a));
    s.restart();
    expect(s.wait(2 * DELTA)).toEqual(['complain of view 0']);
    expect(s.hear(0, s.proposal(s.block('B')))).toEqual(['countersign B']);
    expect(s.wait(2 * DELTA)).toEqual([]);

    s.hear(1, s.commit(a, [0, 1]));
    s.execute(parentFrom(a));
    const c = s.block('C', { parent: parentFrom(a), timeMs: WALL + s.nowMs });
    expect(s.hear(0, s.proposal(c))).toEqual(['endorse C']);
  });

  it('votes again in a later view', () => {
    const s = new ConsensusHarness(3, 2);
    s.restart();
    s.hear(1, s.viewChange(0, [0, 1]));
    s.wait(2 * DELTA);
    expect(s.hear(1, s.proposal(s.block('B'), 1))).toEqual(['endorse B']);
  });

  it('the sender steps down at once', () => {
    const s = new ConsensusHarness(3, 0);
    s.submit();
    expect(s.restart()).toEqual(['complain of view 0']);
    expect(s.wait(4 * DELTA)).toEqual([]);
  });

  it('repeats its commit vote, and gives none to another block of the instance', () => {
    const s = new ConsensusHarness(3, 2);
    s.hear(0, s.lock(s.block('A'), [0, 1]));
    s.restart();
    expect(s.wait(2 * DELTA)).toContain('commit vote A');
    s.restart();
    s.hear(0, s.lock(s.block('B'), [0, 1]));
    expect(s.wait(2 * DELTA)).not.toContain('commit vote B');
  });
});
