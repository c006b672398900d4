// Checks on what clients and peers bring to a whole replica, and on what it answers while it is behind.
import { describe, expect, it, vi } from 'vitest';
import { Journal } from '../src/node/journal.js';
import { NodeHarness, range } from './support/node-harness.js';
import { parentFrom, signerOf } from './support/test-cluster.js';

const WRONG = new Uint8Array(32).fill(9);
const QUORUM = [0, 2];

describe("a client's request", () => {
  it.each([
    ['of another key', (replica) => replica.request({ signer: signerOf(77) }), "than the connection's"],
    ['of another session', (replica) => replica.request({ session: WRONG.slice(16) }), "than the connection's"],
    ['of another cluster', (replica) => replica.request({ clusterId: WRONG }), "than the connection's"],
    [
      'with a forged signature',
      (replica) => ({ signed: { ...replica.request().signed, signature: new Uint8Array(64) } }),
      'a wrong signature',
    ],
  ])('%s closes its link', (_name, make, reason) => {
    const replica = new NodeHarness();
    for (const ordered of [true, false]) expect(() => replica.submit(make(replica), ordered)).toThrow(reason);
  });

  it('of another cluster drops the peer that hands it over', () => {
    const replica = new NodeHarness({ mayDrop: [2] });
    replica.node.onPeerMessage(2, { type: 'handover', requests: [replica.request({ clusterId: WRONG }).signed] });
    expect([replica.dropped, replica.node.waitingRequests]).toEqual([[2], 0]);
  });
});

/** It has heard of the commit of height 2, holds neither block, and has asked replica 0 for them. */
function behind() {
  const replica = new NodeHarness({ mayDrop: [0] });
  const first = replica.block('first', { parent: replica.node.head });
  const second = replica.block('second', { parent: parentFrom(first) });
  replica.node.onPeerMessage(0, replica.commit(second, QUORUM));
  replica.settle();
  const serve = (commits, blocks) => {
    replica.node.onFetchResponse(0, { commits, blocks: blocks.map(({ encoded }) => encoded) });
    replica.settle();
  };
  return { replica, first, second, serve, journal: new Journal(replica.disk.journal) };
}

describe('a replica that is behind', () => {
  it('drops a peer that serves a commit without a quorum', () => {
    const { replica, first, serve } = behind();
    serve([replica.commit(first, [0])], [first]);
    expect([replica.dropped, replica.node.head.height]).toEqual([[0], 0]);
  });

  it("stores no block but its commit's", () => {
    const { replica, first, serve, journal } = behind();
    const other = replica.block('other', { parent: replica.node.head });
    serve([replica.commit(first, QUORUM)], [other]);
    expect([journal.blockWith(1, other.hash), replica.node.head.height]).toEqual([undefined, 0]);
  });

  it('stores no commit beyond the last that consensus has seen', () => {
    const { replica, first, second, serve, journal } = behind();
    const third = replica.block('third', { parent: parentFrom(second) });
    serve([replica.commit(first, QUORUM), replica.commit(third, QUORUM)], []);
    expect([1, 3].map((height) => journal.commitAt(height) !== undefined)).toEqual([true, false]);
  });

  it('runs no locked block ahead of its parent', () => {
    const { replica, second } = behind();
    const reads = vi.spyOn(replica.disk.state, 'get');
    replica.node.onPeerMessage(0, replica.lock(replica.block('third', { parent: parentFrom(second) }), QUORUM));
    replica.settle();
    expect(replica.sent.at(-1).type).toBe('vote');
    expect(reads).not.toHaveBeenCalled();
  });

  it('neither disowns a key nor drops its handed-over request, since the grant may be among the blocks', () => {
    const user = signerOf(77);
    const verdicts = [new NodeHarness(), behind().replica].map((replica) => {
      replica.node.onPeerMessage(2, { type: 'handover', requests: [replica.request({ signer: user }).signed] });
      return [replica.node.knows(user.publicKey), replica.node.waitingRequests];
    });
    expect(verdicts).toEqual([
      [false, 0],
      [undefined, 1],
    ]);
  });

  it('after a repair, lets no read skip the log until it is back where it was', () => {
    const replica = new NodeHarness();
    for (let count = 0; count < 3; count++) replica.commitNext();
    replica.disk.damageState();
    const told = new Map();
    for (let step = 0; step < 1000 && told.size < 3; step++) {
      const { hasState, head } = replica.node;
      if (hasState && head.height < 3 && !told.has(head.height)) {
        replica.replies.length = 0;
        replica.submit(replica.request({ commands: [range('k')] }), false);
        told.set(head.height, replica.replies[0]?.reason);
      }
      if (replica.waiting.length > 0) replica.waiting.shift().run();
      else replica.node.onPeerMessage(0, replica.lastCommit);
    }
    expect([...told.values()]).toEqual(Array(3).fill('NEEDS_ORDER'));
  });
});

describe('a committed block', () => {
  it('with another parent stops the replica, and does not run', () => {
    const replica = new NodeHarness();
    replica.commitNext(undefined, { parentHash: WRONG });
    expect([replica.halted?.reason, replica.node.head.height]).toEqual(['fork', 0]);
  });

  it("with another digest of its parent's execution does not run", () => {
    const replica = new NodeHarness();
    replica.commitNext(undefined, { parentDigest: WRONG });
    expect([replica.node.head.height, replica.replies]).toEqual([0, []]);
  });
});

it('a new link hears of our commit vote only when the lock is on disk', () => {
  const replica = new NodeHarness();
  const send = vi.spyOn(replica.node.ports, 'send');
  replica.node.onPeerMessage(0, replica.lock(replica.block('A', { parent: replica.node.head }), QUORUM));
  replica.node.onSubscriber(2, 0);
  replica.settle('sync');
  expect(send).not.toHaveBeenCalled();
  replica.settle();
  expect(send.mock.calls.map(([, { type }]) => type)).toContain('vote');
});
