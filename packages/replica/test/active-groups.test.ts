// The active group of a height, whom a sender names, and when it resigns, as transcripts of one replica.
import { openBlock } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { SlowSyncDetector } from '../src/node/slow-sync-detector.js';
import { ConsensusHarness } from './support/consensus-harness.js';
import { answered, DELTA, parentFrom, TestCluster } from './support/test-cluster.js';

/** A replica at height 2, whose parent has named the group, and a block for that height. */
function afterNaming(group, n, self, settings = {}) {
  const s = new ConsensusHarness(n, self, settings);
  const parent = s.block('parent', { nextActiveGroup: Uint8Array.from(group) });
  s.hear(0, s.commit(parent, [...s.signers.keys()]));
  s.execute(parentFrom(parent));
  return { s, a: s.block('A', { parent: parentFrom(parent) }) };
}

const decided = (s, block, signers) => ({ type: 'decided', ...s.certificate('ENDORSE', block, signers) });
const FORGED = ['drop 0: expected a valid decision certificate'];

describe('an active group', () => {
  it('of two certifies a block as soon as the sender’s partner endorses it', () => {
    const { s, a } = afterNaming([0, 1], 3, 1);
    expect(s.hear(0, s.proposal(a))).toEqual([
      'endorse A',
      'decision certificate A',
      'sync view 0, horizon 3, lock A',
      'commit vote A',
    ]);
  });

  it('is not replaced by another Q members, even if the block itself names them', () => {
    const { s } = afterNaming([0, 1], 3, 2);
    const a = s.block('A', { parent: s.parent, nextActiveGroup: Uint8Array.of(0, 2) });
    expect(s.hear(0, s.proposal(a))).toEqual(['endorse A']);
    expect(s.hear(0, decided(s, a, [0, 2]))).toEqual(FORGED);
    expect(s.hear(0, decided(s, a, [0, 1]))).toContain('commit vote A');
  });

  it('leaves E endorsements of five too few, and the full phases as they were', () => {
    const { s, a } = afterNaming([0, 1, 2], 5, 4);
    s.hear(0, s.proposal(a));
    expect(s.hear(1, s.relay(a, [0, 1, 3]))).toEqual([]);
    expect(s.hear(0, decided(s, a, [0, 1, 3, 4]))).toEqual(FORGED);
    expect(s.wait(4 * DELTA)).toEqual(['decide A']);
    s.hear(0, s.vote('DECIDE', a, 0));
    expect(s.hear(3, s.vote('DECIDE', a, 3))).toContain('commit vote A');
  });

  it('holds after a restart, and in a later view', () => {
    const { s, a } = afterNaming([0, 1], 3, 2);
    s.restart();
    s.hear(0, s.viewChange(0, [0, 1]));
    const lock = { type: 'lock', certificate: s.certificate('ENDORSE', a, [0, 1]), block: a.encoded };
    expect(s.hear(0, lock)).toContain('lock A of view 0');
  });

  it.each([
    ['too few members', 3, {}, [0]],
    ['too many', 3, {}, [0, 1, 2]],
    ['one member twice', 3, {}, [0, 0]],
    ['a member that does not exist', 3, {}, [0, 3]],
    ['no need for one', 4, {}, [0, 1, 2]],
    ['the early stop off', 3, { earlyStop: false }, [0, 1]],
    ['feature version 1', 3, { featureVersion: 1 }, [0, 1]],
  ])('makes its block invalid with %s', (_, n, settings, group) => {
    const s = new ConsensusHarness(n, 1, settings);
    const block = s.block('A', { nextActiveGroup: Uint8Array.from(group) });
    expect(s.hear(0, s.proposal(block))).toContain('complain of view 0');
  });
});

describe('a sender', () => {
  /** Commits one block, which each of `lagsMs`'s members endorses so long after its proposal. Gives the group that it names. */
  function commitOne(s, lagsMs) {
    const request = s.request();
    s.submit(request);
    const block = openBlock(s.lastSent.block);
    const startMs = s.nowMs;
    for (const [member, lagMs] of Object.entries(lagsMs).sort((a, b) => a[1] - b[1])) {
      s.wait(startMs + lagMs - s.nowMs);
      s.hear(Number(member), s.relay(block, [0, Number(member)]));
    }
    if (Object.keys(lagsMs).length < s.signers.length - 1) s.wait(2 * DELTA);
    s.hear(1, s.commit(block, [...s.signers.keys()]));
    s.mempool.onExecuted([answered(request)]);
    s.execute(parentFrom(block));
    return [...(block.header.nextActiveGroup ?? [])].join('');
  }

  function senderOf(n, settings = {}) {
    const s = new ConsensusHarness(n, 0, settings);
    s.wait(1);
    return s;
  }

  it('keeps its group while that is prompt, though another member is a little sooner', () => {
    const s = senderOf(3);
    expect([1, 2, 3].map(() => commitOne(s, { 1: 3, 2: 1 }))).toEqual(['01', '01', '01']);
  });

  it('replaces a member that is late, and does not go back to it', () => {
    const s = senderOf(3);
    const lags = [{ 1: 30, 2: 1 }, ...Array(2).fill({ 1: 1, 2: 2 })];
    expect(lags.map((each) => commitOne(s, each))).toEqual(['01', '02', '02']);
  });

  it('leaves out a member whose link is lost, before a block has shown it', () => {
    const s = senderOf(5);
    for (const peer of [1, 3]) s.handle({ type: 'link', peer, up: false });
    expect(commitOne(s, { 2: 1, 4: 1 })).toBe('024');
  });

  it.each([30, DELTA - 5, 2 * DELTA])(
    'seldom names a liar that is the promptest until it can stall for %i ms',
    (stallMs) => {
      const s = senderOf(3);
      let stalls = 0;
      for (let group = '', blocks = 0; blocks < 100; blocks++) {
        stalls += Number(group === '01');
        group = commitOne(s, { 1: group === '01' ? stallMs : 0, 2: 6 });
      }
      expect(stalls).toBe(2);
    },
  );

  it('goes back to a member that once stalled, if the other stays slow', () => {
    const s = senderOf(3);
    commitOne(s, { 2: 1 });
    expect(commitOne(s, { 1: 1, 2: 50 })).toBe('02');
    s.wait(500 * DELTA);
    expect([1, 2].map(() => commitOne(s, { 1: 1, 2: 50 }))).toEqual(['02', '01']);
  });

  it.each([
    [4, {}],
    [3, { featureVersion: 1 }],
  ])('of %i replicas with the settings %o names none', (n, settings) => {
    expect(commitOne(senderOf(n, settings), { 1: 1 })).toBe('');
  });
});

describe('a sender with a slow disk', () => {
  it('resigns once, and only from feature version 2 on', () => {
    const [s, old] = [new ConsensusHarness(3, 0), new ConsensusHarness(3, 0, { featureVersion: 1 })];
    expect([s, s, old].map((each) => each.handle({ type: 'slow disk' }))).toEqual([
      ['resign view 0', 'complain of view 0'],
      [],
      [],
    ]);
  });

  it('draws the complaints of the others, as nobody else can', () => {
    const s = new ConsensusHarness(3, 1);
    const resignation = { type: 'resignation', epoch: 0, view: 0 };
    expect(s.handle({ type: 'slow disk' })).toEqual([]);
    expect([...s.hear(2, resignation), ...s.hear(0, { ...resignation, view: 3 })]).toEqual([]);
    expect(s.hear(0, resignation)).toEqual(['complain of view 0']);
  });

  it.each([
    ['both others vote long before its sync ends', [1, 2], DELTA + 1, 5],
    ['their disks are about as slow', [1, 2], DELTA, 0],
    ['it is needed for the quorum', [1, 1], 3 * DELTA, 0],
  ])('knows whether another would do better if %s', (_, peers, lagMs, resignsAtHeight) => {
    const [{ cluster }, detector] = [new TestCluster(3), new SlowSyncDetector()];
    const verdicts = [1, 2, 3, 4, 5].map((height) => {
      detector.onLocked(height);
      for (const peer of peers) detector.onCommitVote(cluster, peer, height, 1000 * height);
      return detector.onSynced(cluster, 1000 * height + lagMs);
    });
    expect(verdicts.indexOf(true) + 1).toBe(resignsAtHeight);
  });
});
