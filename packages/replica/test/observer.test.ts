// A replica without a vote.

import { createSigner, verifyEd25519 } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { Observer } from '../src/consensus/observer.js';
import { TestCluster, WALL } from './support/test-cluster.js';

const { publicKey } = createSigner(new Uint8Array(32).fill(99));

function observing() {
  const fixture = new TestCluster(3, { observers: [{ id: 'o', publicKey, address: 'h:9' }] });
  const observer = new Observer({
    ...{ cluster: fixture.cluster, self: 3, verify: verifyEd25519, parent: fixture.genesis },
    signer: { publicKey, sign: () => expect.unreachable('an observer signed') },
    persisted: { record: { epoch: 0, horizon: 0 } },
    now: { monotonicMs: 0, wallMs: WALL },
  });
  observer.handle({ type: 'work' });
  return {
    fixture,
    block: fixture.block('A'),
    hear: (message) => observer.handle({ type: 'message', from: 0, message }),
  };
}

it('takes no part in a broadcast, and executes what a quorum has committed', () => {
  const { fixture, block, hear } = observing();
  const broadcast = [fixture.proposal(block), fixture.relay(block, [0, 1, 2]), fixture.lock(block, [0, 1])];
  expect([...broadcast, fixture.complaint(0, [1, 2])].flatMap(hear)).toEqual([]);
  expect(hear(fixture.commit(block, [0, 1]))).toContainEqual({ type: 'committed', height: 1 });
});

it('drops a peer whose certificate is short of a quorum', () => {
  const { fixture, block, hear } = observing();
  expect(hear(fixture.commit(block, [0]))).toMatchObject([{ type: 'violation', peer: 0 }]);
});

it('passes a commit on once', () => {
  const { fixture, block, hear } = observing();
  hear(fixture.commit(block, [0, 1]));
  expect(hear(fixture.commit(block, [0, 1]))).toEqual([]);
});
