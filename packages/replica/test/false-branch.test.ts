// A replica that was away when an epoch ended, and that replicas 0 and 2, a quorum of that epoch, led astray.

import { signAttestation } from '@strongkv/state';
import { TABLES } from '@strongkv/storage';
import { Commit, settingsOf, toHex } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { readLog } from '../src/node/catch-up/block-fetcher.js';
import { setAsideFalseBranch } from '../src/node/catch-up/false-branch.js';
import { Journal } from '../src/node/journal.js';
import { LogPruner } from '../src/node/snapshots/log-pruner.js';
import { makeSnapshot } from '../src/node/snapshots/make-snapshot.js';
import { answerFetches, NodeHarness } from './support/node-harness.js';
import { DELTA } from './support/test-cluster.js';

const QUORUM = [0, 2];
const stateOf = (replica) => replica.disk.stateRows().map(({ key, value }) => [key, toHex(value)]);

/** Two of these have one history for as long as they are told the same. */
class History extends NodeHarness {
  statement(kind, block, view) {
    const { epoch, height } = block.header;
    return { kind, instance: { epoch, height, view }, hash: block.hash };
  }

  block(name, fields) {
    return super.block(name, { epoch: this.node.cluster.epoch, checkpoint: this.node.head.certified, ...fields });
  }

  diverge() {
    this.sequence += 1000;
    return this;
  }

  grow(blocks) {
    for (let count = 0; count < blocks; count++) this.commitNext();
    return this;
  }

  endEpoch() {
    const { cluster } = this.node;
    const commands = [{ type: 'reconfigure', epoch: cluster.epoch, settings: settingsOf(cluster) }];
    this.commitNext([this.request({ commands }).signed]);
    this.commitNext([], { nextSettings: this.node.head.nextSettings });
    this.wait(2 * DELTA);
    return this;
  }

  /** Takes three blocks. */
  keepCheckpoint() {
    this.commitNext([this.request({ commands: [{ type: 'checkpoint' }] }).signed]);
    const snapshot = this.disk.snapshotStore.snapshots.get(this.node.head.height);
    this.commitNext(
      QUORUM.map((replicaNumber) => signAttestation(this.cluster, this.signers[replicaNumber], snapshot).signed),
    );
    this.commitNext([]);
    expect(new LogPruner(this.disk.journal).kept.height).toBe(snapshot.height);
    return this;
  }

  jumpTo(height) {
    this.node.onPeerMessage(0, this.commit(this.block('far', { height }), QUORUM));
    this.settle();
    return this;
  }

  /** Peers say that their logs are pruned, and serve the liar's snapshots, until `isDone`. */
  fetchSnapshotFrom(liar, isDone) {
    for (let step = 0; step < 100 && !isDone(); step++) {
      const { peer, request } = this.fetches.shift() ?? {};
      const respond = (response) => this.node.onFetchResponse(peer, response);
      if (request === undefined) this.wait(DELTA);
      else if (request.part === undefined) respond({ commits: [], blocks: [], prunedHeight: 2 });
      else liar.node.onFetchRequest(1, request, respond);
      liar.settle();
      this.settle();
    }
  }

  /** As an operator does. */
  restartWithFileOf(truth) {
    this.cluster = truth.node.cluster;
    this.halted = undefined;
    for (const list of [this.sent, this.replies, this.fetches, this.reports]) list.length = 0;
    this.restart();
  }

  catchUpWith(truth) {
    const journal = new Journal(truth.disk.journal);
    const { prunedHeight } = new LogPruner(truth.disk.journal);
    const serve = (request) => {
      if (request.part === undefined) return readLog(journal, request.height, prunedHeight);
      const responses = [];
      truth.node.onFetchRequest(1, request, (response) => responses.push(response));
      truth.settle();
      return responses[0];
    };
    this.node.onPeerMessage(2, truth.lastCommit);
    this.settle();
    answerFetches(this, { 0: serve, 2: serve });
    expect(this.halted).toBeUndefined();
    expect(this.node.head.height).toBe(truth.node.head.height);
    expect(stateOf(this)).toEqual(stateOf(truth));
  }

  get evidenceRows() {
    const table = { from: TABLES.evidence, to: `${TABLES.evidence}\xff` };
    const { rows } = this.disk.journal.scanNow({ ...table, reverse: false, maxRows: Infinity, maxBytes: Infinity });
    return rows.map(({ value }) => value);
  }
}

/** Epoch 0 ends at height 8. */
const trueHistory = () => new History().grow(6).endEpoch().grow(2);
const astray = () => new History().grow(1).diverge();
const endOf = (truth) => truth.node.cluster.origin.transition;
const accused = (replica) => replica.node.status().accused.map(({ id }) => id);

describe('a replica that was led past the end of an epoch', () => {
  it.each([
    ['just to that height', () => astray().grow(7)],
    ['further than the true log goes', () => astray().grow(20)],
    ['by a million heights', () => astray().jumpTo(1_000_000)],
    ['and to a false checkpoint before it', () => astray().keepCheckpoint().grow(6)],
    ['and to a false checkpoint after it', () => astray().grow(12).keepCheckpoint()],
  ])('%s stops at a peer’s word, and rejoins by the remedy that it names', (_, mislead) => {
    const [truth, replica] = [trueHistory(), mislead()];
    replica.node.onTransitions(2, [endOf(truth)]);
    replica.settle();
    expect(replica.halted.message).toMatch(/copy a cluster file of epoch 1 or later.*over the cluster.json/);
    expect(() => replica.restart()).toThrow(replica.halted.message);

    replica.restartWithFileOf(truth);
    expect(replica.node.instance).toEqual({ epoch: 1, height: 9, view: 0 });
    replica.catchUpWith(truth);
    expect(replica.disk.snapshotStore.snapshots.size).toBe(0);
    expect(new Journal(replica.disk.journal).commitAt(11)).toBeUndefined();

    replica.restartWithFileOf(truth);
    expect(replica.reports.filter(({ type }) => type === 'misled' || type === 'rebuilt')).toEqual([]);
    expect(replica.node.head.height).toBe(10);
  });

  it('rejoins by a snapshot that is older than its false one', () => {
    const truth = trueHistory().keepCheckpoint();
    const replica = astray().grow(20).keepCheckpoint();
    replica.restartWithFileOf(truth);
    replica.catchUpWith(truth);
    expect(replica.node.status().transfers).toBe(1);
  });

  it('fetches again the earlier epochs that it had pruned', () => {
    const truth = new History().endEpoch().grow(2).endEpoch().grow(1);
    const replica = new History().endEpoch().diverge().grow(9).keepCheckpoint();
    replica.restartWithFileOf(truth);
    replica.catchUpWith(truth);
  });

  it('answers nothing from its false state, and votes again in the new epoch alone', () => {
    const [truth, replica] = [trueHistory(), astray().grow(10)];
    const falseWrite = replica.request();
    replica.commitNext([falseWrite.signed]);
    replica.restartWithFileOf(truth);
    replica.submit(falseWrite, true);
    expect(replica.read()).not.toBe('answer');
    expect(new Set(replica.replies.map(({ type }) => type))).toEqual(new Set(['transitions', 'refusal']));

    replica.catchUpWith(truth);
    expect(replica.read()).toBe('answer');
    replica.node.onPeerMessage(0, replica.lock(replica.block('next', { parent: replica.node.head }), QUORUM));
    replica.settle();
    const votes = replica.sent.filter(({ type }) => type === 'vote').map(({ statement }) => statement.instance);
    expect(votes.map(({ epoch, height }) => [epoch, height])).toEqual([[1, 11]]);
  });

  it('keeps the false commit, and convicts those who signed both', () => {
    const [truth, replica] = [trueHistory(), astray().grow(10)];
    const rival = new Journal(replica.disk.journal).commitAt(8);
    replica.restartWithFileOf(truth);
    expect(accused(replica)).toEqual(['r0', 'r2']);
    expect(replica.evidenceRows).toContainEqual(Commit.encode(rival));
  });

  it('survives a power cut at any step, and never goes on with the old file from a half-deleted log', () => {
    const truth = new History().grow(1).endEpoch();
    let refusals = 0;
    for (let steps = 0, isDone = false; !isDone; steps++) {
      const replica = astray().keepCheckpoint();
      replica.node.onPeerMessage(0, replica.lock(replica.block('locked', { parent: replica.node.head }), QUORUM));
      replica.settle();
      const onEnd = () => (isDone = true);
      setAsideFalseBranch(replica.disk, truth.node.cluster, () => {}, onEnd);
      for (let step = 0; step < steps; step++) replica.waiting.shift().run();
      replica.disk = replica.disk.crash(false);
      if (new Journal(replica.disk.journal).isLeavingBranch) {
        expect(() => replica.restart()).toThrow('was stopped while it set a false history aside');
        refusals++;
      }
      replica.restartWithFileOf(truth);
      replica.catchUpWith(truth);
    }
    expect(refusals).toBeGreaterThan(3);
  });
});

describe('a replica that was led to a false end of an epoch', () => {
  it.each([1, 12])('after %i blocks rejoins only in an epoch in which it cannot have voted', (blocks) => {
    const [truth, replica] = [trueHistory(), astray().grow(blocks).endEpoch().grow(9)];
    const { height } = replica.node.head;
    replica.node.onPeerMessage(0, replica.commit(replica.block('rival', { height }), QUORUM));
    replica.settle();
    expect(() => replica.restartWithFileOf(truth)).toThrow(
      /another end of epoch 0.*a cluster file of epoch 2 or later/,
    );
    expect(new Journal(replica.disk.journal).isComplete(height)).toBe(true);

    replica.restartWithFileOf(truth.endEpoch().grow(1));
    expect(replica.node.instance.epoch).toBe(2);
    replica.catchUpWith(truth);
    replica.restart();
    expect(endOf(replica)).toEqual(endOf(truth));
  });

  it('offers no evidence from the false epoch, which would prove nothing to others', () => {
    const [truth, replica] = [trueHistory().endEpoch(), new History().grow(6).diverge().endEpoch()];
    const [first, second] = ['A', 'B'].map((name) => replica.vote('COMMIT', replica.block(name, { height: 9 }), 0));
    replica.node.onPeerMessage(2, { type: 'evidence', first, second });
    replica.settle();
    const journal = () => new Journal(replica.disk.journal);
    const epochOfEvidence = () => journal().evidenceAgainst(replica.cluster.members[0]).first.statement.instance.epoch;
    expect(epochOfEvidence()).toBe(1);
    replica.restartWithFileOf(truth);
    expect(epochOfEvidence()).toBe(0);
  });
});

describe('a replica that was misled short of the end of an epoch', () => {
  it('and stopped for two commits of one height, rejoins with a fresh file', () => {
    const [truth, replica] = [trueHistory(), astray().grow(1)];
    replica.node.onPeerMessage(0, replica.commit(replica.block('rival', { height: 2 }), QUORUM));
    replica.settle();
    expect(replica.halted.reason).toBe('fork');
    replica.restartWithFileOf(truth);
    replica.catchUpWith(truth);
  });

  it.each([0, 1])('gives up a false checkpoint of epoch %i by itself', (epoch) => {
    const [truth, replica] = [new History(), new History()];
    if (epoch > 0) for (const each of [truth, replica]) each.endEpoch().grow(1);
    truth.grow(12).endEpoch().grow(1);
    // So that it has chained the earlier epoch before it prunes it.
    replica.disk.damageState();
    replica.settle();
    replica.wait(1);
    replica.diverge().grow(5).keepCheckpoint();
    replica.node.onTransitions(2, [endOf(truth)]);
    replica.catchUpWith(truth);
  });
});

describe('a false snapshot', () => {
  /** The true history, and one whose checkpoint has the same block but a row that `forge` has changed. */
  function forgedAtHeight2(forge) {
    const truth = new History().grow(1);
    truth.commitNext([truth.request({ commands: [{ type: 'checkpoint' }] }).signed]);
    const liar = new History().grow(1);
    forge(liar);
    return [truth.grow(4).endEpoch().grow(2), liar.keepCheckpoint()];
  }
  const FORGERIES = {
    'another digest': (liar) => (liar.node.head.usedBytes += 7),
    'the true digest': (liar) => liar.disk.state.write(new Map([[`${TABLES.state}zforged`, Uint8Array.of(1)]])),
  };

  function adopting(liar) {
    const replica = new History();
    replica.node.onPeerMessage(0, liar.lastCommit);
    replica.fetchSnapshotFrom(liar, () => replica.node.head.height === 2);
    expect(replica.node.status().transfers).toBe(1);
    return replica;
  }

  it.each(Object.keys(FORGERIES))('of a true block, with %s, goes when its epoch is known to be over', (name) => {
    const [truth, liar] = forgedAtHeight2(FORGERIES[name]);
    const replica = adopting(liar);
    replica.node.onTransitions(2, [endOf(truth)]);
    replica.catchUpWith(truth);
  });

  it('goes after a power cut at any step of its removal', () => {
    const [truth, liar] = forgedAtHeight2(FORGERIES['the true digest']);
    const journal = new Journal(truth.disk.journal);
    let steps = 0;
    for (let isDone = false; !isDone; steps++) {
      const replica = adopting(liar);
      replica.restartWithFileOf(truth);
      const { peer, request } = replica.fetches.shift();
      replica.node.onFetchResponse(peer, readLog(journal, request.height, 0));
      for (let step = 0; step < steps && replica.waiting.length > 0; step++) replica.waiting.shift().run();
      isDone = replica.waiting.length === 0;
      replica.disk = replica.disk.crash(false);
      replica.restartWithFileOf(truth);
      replica.catchUpWith(truth);
    }
    expect(steps).toBeGreaterThan(3);
  });

  it('is not fetched if it is above the header that names it', () => {
    const [liar, replica] = [astray().grow(20).keepCheckpoint(), new History().grow(1)];
    const block = replica.block('far', { height: 3, checkpoint: liar.node.head.certified });
    replica.node.onPeerMessage(0, replica.commit(block, QUORUM));
    replica.fetchSnapshotFrom(liar, () => false);
    expect(replica.node.status().transfers).toBe(0);
    replica.restartWithFileOf(trueHistory());
    replica.catchUpWith(trueHistory());
  });

  it('is not used if its head is of another height', () => {
    const state = new History().grow(20);
    const { head, cluster } = state.node;
    makeSnapshot(state.disk, cluster, { ...head, height: 2 }, () => {});
    state.settle();
    const replica = new History();
    const checkpoint = { height: 2, hash: state.disk.snapshotStore.snapshots.get(2).hash };
    replica.node.onPeerMessage(0, replica.commit(replica.block('far', { height: 3, checkpoint }), QUORUM));
    replica.fetchSnapshotFrom(state, () => replica.node.status().transfers > 0);
    expect(replica.node.status().transfers).toBe(1);
    expect(replica.node.head.height).toBe(0);
    replica.restartWithFileOf(trueHistory());
    replica.catchUpWith(trueHistory());
  });

  it('that is half fetched when its epoch ends is given up', () => {
    const [truth, liar] = forgedAtHeight2(FORGERIES['the true digest']);
    const replica = new History();
    replica.node.onPeerMessage(0, liar.lastCommit);
    replica.fetchSnapshotFrom(liar, () => replica.fetches.some(({ request }) => request.part > 0));
    replica.node.onTransitions(2, [endOf(truth)]);
    replica.settle();
    replica.fetchSnapshotFrom(liar, () => false);
    expect(replica.node.status().transfers).toBe(0);
  });
});

it('a replica that began to leave its branch by a wrong file rejoins by the right one', () => {
  const [wrong, truth, replica] = [astray().endEpoch(), trueHistory(), new History().grow(5)];
  const ignore = () => {};
  setAsideFalseBranch(replica.disk, wrong.node.cluster, ignore, ignore);
  for (let step = 0; step < 2; step++) replica.waiting.shift().run();
  replica.disk = replica.disk.crash(false);
  expect(new Journal(replica.disk.journal).isLeavingBranch).toBe(true);
  replica.restartWithFileOf(truth);
  replica.catchUpWith(truth);
});

it('a replica that is merely behind keeps its state when it gets a fresh file', () => {
  const [truth, replica] = [trueHistory(), new History().grow(6)];
  replica.restartWithFileOf(truth);
  expect(replica.node.head.height).toBe(6);
  replica.catchUpWith(truth);
  expect(replica.reports.filter(({ type }) => type === 'misled' || type === 'rebuilt')).toEqual([]);
});
