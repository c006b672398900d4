// One whole replica, on a disk whose syncs and scans end only when the test says so.

import { MemoryDisk } from '@strongkv/storage';
import { utf8, verifyEd25519 } from '@strongkv/wire';
import { expect } from 'vitest';
import { setAsideFalseBranch } from '../../src/node/catch-up/false-branch.js';
import { firstRows, ReplicaNode } from '../../src/node/replica-node.js';
import { DELTA, TestCluster, WALL } from './test-cluster.js';

export const range = (start, end = '') => ({
  ...{ type: 'range', range: { start: utf8(start), end: utf8(end) } },
  ...{ revision: 0, limit: 0, sortBy: 'BY_KEY' },
});

export class NodeHarness extends TestCluster {
  nowMs = 0;
  waiting = [];
  sent = [];
  replies = [];
  fetches = [];
  reports = [];
  dropped = [];
  link = { key: this.client.publicKey, session: new Uint8Array(16), epoch: 0, send: (each) => this.replies.push(each) };

  /** Dropping any other peer fails the test. */
  constructor({ mayDrop = [], ...settings } = {}) {
    super(3, settings);
    this.mayDrop = mayDrop;
    this.disk = MemoryDisk.create(firstRows(this.cluster), (kind, run) => this.waiting.push({ kind, run }));
    this.start();
  }

  /** With `isIdle`, what the start brings on is left waiting. */
  start({ isIdle = false } = {}) {
    const ports = {
      disk: this.disk,
      now: () => ({ monotonicMs: this.nowMs, wallMs: WALL + this.nowMs }),
      wakeAt() {},
      defer: (run) => this.waiting.push({ kind: 'turn', run }),
      send() {},
      broadcast: (message) => (message.type === 'clockQuery' ? this.answerClocks(message) : this.sent.push(message)),
      fetch: (peer, request) => this.fetches.push({ peer, request }) > 0,
      dropPeer: (peer, reason) => (this.mayDrop.includes(peer) ? this.dropped.push(peer) : expect.fail(reason)),
      report: (report) => this.reports.push(report),
      halt: (cause) => (this.halted = cause),
    };
    const identity = { cluster: this.cluster, self: 1, signer: this.signers[1], verify: verifyEd25519 };
    let isReady = false;
    setAsideFalseBranch(this.disk, this.cluster, ports.report, () => (isReady = true));
    while (!isReady) this.waiting.shift().run();
    this.node = new ReplicaNode(identity, ports);
    this.node.start();
    this.node.onClientLink(this.link, true);
    if (!isIdle) this.wait(2 * DELTA);
  }

  answerClocks({ askedAtMs }) {
    const run = () => {
      const report = { type: 'clockReport', askedAtMs, height: this.node.instance.height, timeMs: WALL + this.nowMs };
      for (const peer of [0, 2]) this.node.onPeerMessage(peer, report);
    };
    this.waiting.push({ kind: 'turn', run });
  }

  restart(options) {
    this.waiting = [];
    this.disk = this.disk.crash(false);
    this.start(options);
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
  commitNext(requests, fields = {}, except = undefined) {
    const block = this.block('next', { parent: this.node.head, requests, timeMs: WALL + this.nowMs, ...fields });
    this.node.onPeerMessage(0, this.lock(block, [0, 2]));
    this.lastCommit = this.commit(block, [0, 2]);
    this.node.onPeerMessage(0, this.lastCommit);
    this.settle(except);
    return block;
  }
}

/** Answers fetches until none is left, and gives their number. */
export function answerFetches(replica, servers) {
  let count = 0;
  for (let idle = 0; idle < 3 && count < 500; ) {
    const [fetch] = replica.fetches.splice(0, 1);
    idle = fetch ? 0 : idle + 1;
    if (fetch) {
      count++;
      replica.node.onFetchResponse(fetch.peer, servers[fetch.peer](fetch.request));
      replica.settle();
    } else replica.wait(DELTA);
  }
  return count;
}
