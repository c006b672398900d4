// Checks on what clients and peers bring to a whole replica, and on what it answers while it is behind.
import { describe, expect, it, vi } from 'vitest';
import { Journal } from '../src/node/journal.js';
import { parentFrom, signerOf } from './support/cast.js';
import { Rig, range } from './support/rig.js';

const WRONG = new Uint8Array(32).fill(9);
const QUORUM = [0, 2];

describe("a client's request", () => {
  it.each([
    ['of another key', (rig) => rig.request({ signer: signerOf(77) }), "than the connection's"],
    ['of another session', (rig) => rig.request({ session: WRONG.slice(16) }), "than the connection's"],
    ['of another cluster', (rig) => rig.request({ clusterId: WRONG }), "than the connection's"],
    [
      'with a forged signature',
      (rig) => ({ signed: { ...rig.request().signed, signature: new Uint8Array(64) } }),
      'a wrong signature',
    ],
  ])('%s closes its link', (_name, make, reason) => {
    const rig = new Rig();
    for (const ordered of [true, false]) expect(() => rig.submit(make(rig), ordered)).toThrow(reason);
  });

  it('of another cluster drops the peer that hands it over', () => {
    const rig = new Rig({ mayDrop: [2] });
    rig.node.onPeerMessage(2, { type: 'handover', requests: [rig.request({ clusterId: WRONG }).signed] });
    expect([rig.dropped, rig.node.waitingRequests]).toEqual([[2], 0]);
  });
});

/** It has heard of the commit of height 2, holds neither block, and has asked replica 0 for them. */
function behind() {
  const rig = new Rig({ mayDrop: [0] });
  const first = rig.block('first', { parent: rig.node.head });
  const second = rig.block('second', { parent: parentFrom(first) });
  rig.node.onPeerMessage(0, rig.commit(second, QUORUM));
  rig.settle();
  const serve = (commits, blocks) => {
    rig.node.onFetchResponse(0, { commits, blocks: blocks.map(({ encoded }) => encoded) });
    rig.settle();
  };
  return { rig, first, second, serve, journal: new Journal(rig.disk.journal) };
}

describe('a replica that is behind', () => {
  it('drops a peer that serves a commit without a quorum', () => {
    const { rig, first, serve } = behind();
    serve([rig.commit(first, [0])], [first]);
    expect([rig.dropped, rig.node.head.height]).toEqual([[0], 0]);
  });

  it("stores no block but its commit's", () => {
    const { rig, first, serve, journal } = behind();
    const other = rig.block('other', { parent: rig.node.head });
    serve([rig.commit(first, QUORUM)], [other]);
    expect([journal.blockWith(1, other.hash), rig.node.head.height]).toEqual([undefined, 0]);
  });

  it('stores no commit beyond the last that consensus has seen', () => {
    const { rig, first, second, serve, journal } = behind();
    const third = rig.block('third', { parent: parentFrom(second) });
    serve([rig.commit(first, QUORUM), rig.commit(third, QUORUM)], []);
    expect([1, 3].map((height) => journal.commitAt(height) !== undefined)).toEqual([true, false]);
  });

  it('runs no locked block ahead of its parent', () => {
    const { rig, second } = behind();
    const reads = vi.spyOn(rig.disk.state, 'get');
    rig.node.onPeerMessage(0, rig.lock(rig.block('third', { parent: parentFrom(second) }), QUORUM));
    rig.settle();
    expect(rig.sent.at(-1).type).toBe('vote');
    expect(reads).not.toHaveBeenCalled();
  });

  it('neither disowns a key nor drops its handed-over request, since the grant may be among the blocks', () => {
    const user = signerOf(77);
    const verdicts = [new Rig(), behind().rig].map((rig) => {
      rig.node.onPeerMessage(2, { type: 'handover', requests: [rig.request({ signer: user }).signed] });
      return [rig.node.knows(user.publicKey), rig.node.waitingRequests];
    });
    expect(verdicts).toEqual([
      [false, 0],
      [undefined, 1],
    ]);
  });

  it('after a repair, lets no read skip the log until it is back where it was', () => {
    const rig = new Rig();
    for (let count = 0; count < 3; count++) rig.commitNext();
    rig.disk.damageState();
    const told = new Map();
    for (let step = 0; step < 1000 && told.size < 3; step++) {
      const { hasState, head } = rig.node;
      if (hasState && head.height < 3 && !told.has(head.height)) {
        rig.replies.length = 0;
        rig.submit(rig.request({ commands: [range('k')] }), false);
        told.set(head.height, rig.replies[0]?.reason);
      }
      if (rig.waiting.length > 0) rig.waiting.shift().run();
      else rig.node.onPeerMessage(0, rig.lastCommit);
    }
    expect([...told.values()]).toEqual(Array(3).fill('NEEDS_ORDER'));
  });
});

describe('a committed block', () => {
  it('with another parent stops the replica, and does not run', () => {
    const rig = new Rig();
    rig.commitNext(undefined, { parentHash: WRONG });
    expect([rig.halted?.reason, rig.node.head.height]).toEqual(['fork', 0]);
  });

  it("with another digest of its parent's execution does not run", () => {
    const rig = new Rig();
    rig.commitNext(undefined, { parentDigest: WRONG });
    expect([rig.node.head.height, rig.replies]).toEqual([0, []]);
  });
});

it('a new link hears of our commit vote only when the lock is on disk', () => {
  const rig = new Rig();
  const send = vi.spyOn(rig.node.ports, 'send');
  rig.node.onPeerMessage(0, rig.lock(rig.block('A', { parent: rig.node.head }), QUORUM));
  rig.node.onListener(2, 0);
  rig.settle('sync');
  expect(send).not.toHaveBeenCalled();
  rig.settle();
  expect(send.mock.calls.map(([, { type }]) => type)).toContain('vote');
});
