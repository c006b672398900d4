// One whole replica, on a disk whose syncs and scans end only when the test says so.
import { describe, expect, it, vi } from 'vitest';
import { signAttestation } from '#state';
import { MemoryDisk } from '#storage';
import { LIMITS, settingsOf, utf8, verifyEd25519 } from '#wire';
import { firstRows, ReplicaNode } from '../src/node/node.js';
import { Cast, DELTA, parentFrom, WALL } from './support/cast.js';

const range = (start, end = '') => ({
  ...{ type: 'range', range: { start: utf8(start), end: utf8(end) } },
  ...{ revision: 0, limit: 0, sortBy: 'BY_KEY' },
});

class Rig extends Cast {
  nowMs = 0;
  waiting = [];
  sent = [];
  replies = [];
  fetched = [];
  link = { key: this.client.publicKey, session: new Uint8Array(16), epoch: 0, send: (each) => this.replies.push(each) };

  constructor() {
    super(3);
    this.disk = MemoryDisk.create(firstRows(this.cluster), (kind, run) => this.waiting.push({ kind, run }));
    this.start();
  }

  start() {
    const ports = {
      disk: this.disk,
      now: () => ({ monotonicMs: this.nowMs, wallMs: WALL + this.nowMs }),
      wakeAt() {},
      defer: (run) => this.waiting.push({ kind: 'turn', run }),
      send() {},
      broadcast: (message) => this.sent.push(message),
      fetch: (peer) => this.fetched.push(peer) > 0,
      dropPeer: (_peer, reason) => expect.fail(reason),
      report() {},
      halt: (cause) => (this.halted = cause),
    };
    const identity = { cluster: this.cluster, self: 1, signer: this.signers[1], verify: verifyEd25519 };
    this.node = new ReplicaNode(identity, ports);
    this.node.start();
    this.node.onClientLink(this.link, true);
    this.wait(2 * DELTA);
  }

  restart() {
    this.waiting = [];
    this.disk = this.disk.crash(false);
    this.start();
  }

  /** Lets everything happen, but for one kind of thing. */
  settle(except = 'nothing') {
    for (;;) {
      const index = this.waiting.findIndex(({ kind }) => kind !== except);
      if (index < 0) return;
      this.waiting.splice(index, 1)[0].run();
    }
  }

  wait(ms) {
    this.nowMs += ms;
    this.node.tick(this.nowMs);
    this.settle();
  }

  submit(request, ordered) {
    this.node.onClientMessage(this.link, { type: 'submit', request: request.signed, ordered });
  }

  read() {
    this.submit(this.request({ commands: [range('k')] }), false);
    this.settle();
    return this.replies.at(-1).reason ?? 'answer';
  }

  /** Has the other two commit a block on top of our state. */
  commitNext(requests) {
    const block = this.block('next', { parent: this.node.head, requests, timeMs: WALL + this.nowMs });
    this.node.onPeerMessage(0, this.lock(block, [0, 2]));
    this.node.onPeerMessage(0, this.commit(block, [0, 2]));
    this.settle();
    return block;
  }
}

describe('until its lock is on disk', () => {
  it('a replica neither votes, answers nor serves the commit that holds its vote', () => {
    const rig = new Rig();
    const block = rig.block('A', { parent: rig.node.head });
    const served = [];
    rig.node.onPeerMessage(0, rig.vote('COMMIT', block, 0));
    rig.node.onPeerMessage(0, rig.lock(block, [0, 2]));
    rig.node.onFetchRequest(2, { height: 1 }, (response) => served.push(...response.commits));
    const seen = () => [rig.sent.map(({ type }) => type), rig.replies.length, served.length];
    rig.settle('sync');
    expect(seen()).toEqual([['decided'], 0, 0]);
    rig.settle();
    expect(seen()).toEqual([['decided', 'vote', 'commit'], 1, 1]);
  });
});

describe('a locked block runs ahead of its commit', () => {
  function lockOn(rig) {
    const block = rig.block('A', { parent: rig.node.head });
    rig.node.onPeerMessage(0, rig.lock(block, [0, 2]));
    rig.settle();
    return block;
  }

  it('unseen, and is not run again', () => {
    const rig = new Rig();
    const reads = vi.spyOn(rig.disk.state, 'get');
    const block = lockOn(rig);
    expect(reads).toHaveBeenCalled();
    expect([rig.node.head.height, rig.replies]).toEqual([0, []]);
    reads.mockClear();
    rig.node.onPeerMessage(0, rig.commit(block, [0, 2]));
    rig.settle();
    expect(reads).not.toHaveBeenCalled();
    expect([rig.node.head.blockHash, rig.replies.length]).toEqual([block.hash, 1]);
  });

  it('and leaves no trace if another block commits', () => {
    const [rig, plain] = [new Rig(), new Rig()];
    const other = rig.block('B', { parent: rig.node.head });
    lockOn(rig);
    for (const each of [rig, plain]) {
      each.node.onPeerMessage(0, each.commit(other, [0, 2]));
      each.wait(2 * DELTA);
      each.wait(2 * DELTA);
      each.node.onFetchResponse(each.fetched.at(-1), { commits: [], blocks: [other.encoded] });
      each.settle();
    }
    expect(rig.node.head.blockHash).toEqual(other.hash);
    expect(rig.disk.stateRows()).toEqual(plain.disk.stateRows());
  });
});

describe('a read skips the log', () => {
  it('after a restart, only once the horizon has been executed', () => {
    const rig = new Rig();
    rig.commitNext();
    expect(rig.read()).toBe('answer');
    rig.restart();
    expect(rig.read()).toBe('NEEDS_ORDER');
    rig.commitNext();
    expect(rig.read()).toBe('answer');
  });

  it('not if the epoch ended while it was scanning', () => {
    const rig = new Rig();
    rig.submit(rig.request({ commands: [range('a', 'z')] }), false);
    rig.settle('scan');
    const parent = { ...rig.genesis, height: 5 };
    const announcement = rig.block('A', { parent, requests: [], nextSettings: settingsOf(rig.cluster) });
    rig.node.onPeerMessage(0, rig.commit(announcement, [0, 2]));
    rig.settle('scan');
    rig.settle();
    expect(rig.replies).toMatchObject([{ type: 'transitions' }, { type: 'refusal', reason: 'NEEDS_ORDER' }]);
  });
});

describe('a lying sender', () => {
  it('cannot censor a request by placing it in blocks that are already full', () => {
    const rig = new Rig();
    const scans = { type: 'txn', compare: [], success: Array(128).fill(range('a', 'b')), failure: [] };
    const heavy = rig.request({ commands: [{ ...scans, success: Array(7).fill(scans) }] });
    const victim = rig.request();
    rig.submit(victim, true);
    for (let count = 0; count < 5; count++) {
      rig.commitNext([heavy.signed, victim.signed]);
      rig.wait(6 * DELTA);
    }
    expect(rig.node.head).toMatchObject({ height: 5, revision: 1 });
    expect(rig.sent.map(({ type }) => type)).toContain('complaint');
  });
});

describe('a lying member', () => {
  it('cannot keep the cluster busy with an attestation from the future', () => {
    const rig = new Rig();
    rig.commitNext();
    for (const height of [2 ** 50, 2]) {
      const { signed } = signAttestation(rig.cluster, rig.signers[2], { height, hash: new Uint8Array(32) });
      rig.node.onPeerMessage(2, { type: 'handover', requests: [signed] });
    }
    expect(rig.node.waitingRequests).toBe(0);
  });
});

describe('catch-up', () => {
  it.each([
    { heights: LIMITS.fetchHeights, asksNext: 0 },
    { heights: 1, asksNext: 2 },
  ])('after 64 blocks for $heights heights, asks replica $asksNext', ({ heights, asksNext }) => {
    const rig = new Rig();
    const log = [rig.block('first')];
    while (log.length < 70) log.push(rig.block('later', { parent: parentFrom(log.at(-1)) }));
    rig.node.onPeerMessage(0, rig.commit(log.at(-1), [0, 2]));
    const sent = Array.from({ length: LIMITS.fetchHeights }, (_, index) => log[index % heights]);
    const commits = sent.map((block) => rig.commit(block, [0, 2]));
    rig.node.onFetchResponse(0, { commits, blocks: sent.map(({ encoded }) => encoded) });
    expect(rig.fetched).toEqual([0, asksNext]);
  });
});

describe('two commits of one height', () => {
  it('stop the replica for good', () => {
    const rig = new Rig();
    rig.commitNext();
    rig.node.onPeerMessage(0, rig.commit(rig.block('rival'), [0, 2]));
    rig.settle();
    expect(rig.halted).toMatchObject({ reason: 'fork' });
    expect(() => rig.restart()).toThrow('two conflicting commit certificates were signed at height 1');
  });
});
