// What the keys of a finished epoch can do to a replica: here replicas 0 and 2, which were a quorum of epoch 0.

import { LIMITS, settingsOf } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { readLog } from '../src/node/catch-up/block-fetcher.js';
import { Journal } from '../src/node/journal.js';
import { answerFetches, NodeHarness } from './support/node-harness.js';

const [LIAR, HONEST] = [0, 2];
const QUORUM = [0, 2];

/** A replica that has run `length` blocks of epoch 0, and then its transition. */
function withHistory(length, value = new Uint8Array(1), nextSettingsOf = settingsOf) {
  const source = new NodeHarness();
  const log = Array.from({ length: length - 1 }, () => source.commitNext([source.request({ value }).signed]));
  const settings = nextSettingsOf(source.cluster);
  log.push(source.commitNext([source.request({ commands: [{ type: 'reconfigure', epoch: 0, settings }] }).signed]));
  log.push(source.commitNext([], { nextSettings: source.node.head.nextSettings }));
  const journal = new Journal(source.disk.journal);
  const transition = source.commit(log.at(-1), QUORUM);
  return { source, log, transition, serve: ({ height }) => readLog(journal, height, 0) };
}

/** Well formed from the first block on, so that only its end gives it away. */
function falseLog(length) {
  const forger = new NodeHarness();
  forger.sequence = 1000;
  const blocks = Array.from({ length }, () => forger.commitNext());
  const journal = new Journal(forger.disk.journal);
  return { forger, blocks, serve: ({ height }) => readLog(journal, height, 0) };
}

const accused = (replica) => replica.node.status().accused.map(({ id }) => id);
const reported = (replica, type) => replica.reports.filter((report) => report.type === type);

describe('the log of a finished epoch', () => {
  it.each([3, 150])('of %i blocks runs only as far as it chains to the transition', (length) => {
    const { source, log, transition, serve } = withHistory(length);
    const lie = falseLog(length + 1);
    const replica = new NodeHarness({ mayDrop: [LIAR] });
    replica.node.onTransitions(HONEST, [transition]);
    answerFetches(replica, { [LIAR]: lie.serve, [HONEST]: serve });

    expect(replica.halted).toBeUndefined();
    const executed = reported(replica, 'executed').map(({ commit }) => commit.certificate.statement.hash);
    expect(executed).toEqual(log.map(({ hash }) => hash));
    expect(replica.disk.stateRows()).toEqual(source.disk.stateRows());
    expect(new Set(replica.dropped)).toEqual(new Set([LIAR]));
    expect(accused(replica)).toEqual(['r0', 'r2']);
    expect(reported(replica, 'conflict')).toHaveLength(1);
  });

  it('takes about one request for each response that it fills, whatever the size of its blocks', () => {
    for (const [length, bytes, perResponse] of [
      [200, 1, LIMITS.fetchHeights],
      [24, 300_000, 4],
    ]) {
      const { source, transition, serve } = withHistory(length, new Uint8Array(bytes));
      const replica = new NodeHarness();
      replica.node.onTransitions(HONEST, [transition]);
      const requests = answerFetches(replica, { 0: serve, 2: serve });
      expect(replica.node.head.digest).toEqual(source.node.head.digest);
      expect(requests).toBeLessThanOrEqual(Math.ceil(length / perResponse) + 3);
    }
  });

  it('drops a peer that serves its true blocks without a quorum, since they would be passed on', () => {
    const { source, log, transition, serve } = withHistory(3);
    const replica = new NodeHarness({ mayDrop: [LIAR] });
    const commits = log.map((block) => source.commit(block, [LIAR]));
    replica.node.onTransitions(HONEST, [transition]);
    answerFetches(replica, { [LIAR]: (request) => ({ ...serve(request), commits }), [HONEST]: serve });
    expect(replica.dropped).toContain(LIAR);
    expect(new Journal(replica.disk.journal).commitAt(1).certificate.signatures).toHaveLength(QUORUM.length);
  });

  it('is followed again after a restart, without a fetch', () => {
    const { source, transition, serve } = withHistory(70);
    const replica = new NodeHarness();
    replica.node.onTransitions(HONEST, [transition]);
    answerFetches(replica, { 0: serve, 2: serve });
    replica.disk.damageState();
    replica.restart();
    expect(answerFetches(replica, {})).toBe(0);
    expect(replica.node.head.digest).toEqual(source.node.head.digest);
  });

  it('replaces false blocks that ran before the replica knew of its end', () => {
    const { source, transition, serve } = withHistory(5);
    const replica = falseLog(2).forger;
    replica.node.onTransitions(HONEST, [transition]);
    answerFetches(replica, { 0: serve, 2: serve });
    expect(replica.halted).toBeUndefined();
    expect(replica.disk.stateRows()).toEqual(source.disk.stateRows());
    expect(accused(replica)).toEqual(['r0', 'r2']);
  });
});

describe('a second end of a finished epoch', () => {
  it.each([
    { view: 0, convicted: ['r0', 'r2'] },
    { view: 5, convicted: [] },
  ])('in view $view closes the link, is reported once, and stops nobody', ({ view, convicted }) => {
    const { source, log } = withHistory(2);
    source.mayDrop = [LIAR];
    const rival = source.block('rival', { ...log.at(-1).header, timeMs: 1, requests: [] });
    for (const _ of [1, 2]) source.node.onPeerMessage(LIAR, source.commit(rival, QUORUM, view));
    source.settle();
    expect(source.dropped).toEqual([LIAR, LIAR]);
    expect(reported(source, 'conflict')).toHaveLength(1);
    expect(accused(source)).toEqual(convicted);
    source.restart();
    expect(source.halted).toBeUndefined();
  });

  it('is no evidence without a quorum', () => {
    const { source, log } = withHistory(2);
    source.mayDrop = [LIAR];
    const rival = source.block('rival', { ...log.at(-1).header, timeMs: 1, requests: [] });
    source.node.onPeerMessage(LIAR, source.commit(rival, [LIAR]));
    expect([source.dropped, reported(source, 'conflict'), accused(source)]).toEqual([[LIAR], [], []]);
  });

  it("is not seen in the first end, an earlier commit or a later epoch's", () => {
    const { source, log, transition } = withHistory(2);
    source.mayDrop = [HONEST];
    const later = source.commit(source.block('later', { ...log.at(-1).header, epoch: 2, requests: [] }), QUORUM);
    later.certificate.statement.instance.epoch = 2;
    for (const commit of [transition, source.commit(log[0], QUORUM), later]) source.node.onPeerMessage(HONEST, commit);
    expect([source.dropped, reported(source, 'conflict')]).toEqual([[], []]);
  });

  it('no longer keeps a replica from starting that the first release stopped for it', () => {
    const { source, log, transition } = withHistory(2);
    const rival = source.block('rival', { ...log.at(-1).header, timeMs: 1, requests: [] });
    new Journal(source.disk.journal).addFork([transition, source.commit(rival, QUORUM)], () => {});
    source.settle();
    source.restart();
    expect(source.node.cluster.epoch).toBe(1);
  });
});

it('a member that an epoch has demoted signs no answer and no complaint', () => {
  const demoting = (cluster) => {
    const [first, self, third] = cluster.members;
    return { ...settingsOf(cluster), members: [first, third], observers: [self], faults: 0 };
  };
  const { source, transition, serve } = withHistory(3, undefined, demoting);
  const replica = new NodeHarness();
  replica.node.onTransitions(HONEST, [transition]);
  answerFetches(replica, { 0: serve, 2: serve });
  expect(replica.node.head.digest).toEqual(source.node.head.digest);
  replica.submit(source.request(), true);
  replica.node.onPeerLink(0, false);
  replica.settle();
  expect(replica.replies).toMatchObject([{ type: 'transitions' }, { type: 'refusal', reason: 'BUSY' }]);
  expect(replica.sent.map(({ type }) => type)).toEqual(['commit']);
});
