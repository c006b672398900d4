// A replica without a vote.

import { createSigner, verifyEd25519 } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { Observer } from '../src/consensus/observer.js';
import { Cast, WALL } from './support/cast.js';

const { publicKey } = createSigner(new Uint8Array(32).fill(99));

function observing() {
  const cast = new Cast(3, { observers: [{ id: 'o', publicKey, address: 'h:9' }] });
  const observer = new Observer({
    ...{ cluster: cast.cluster, self: 3, verify: verifyEd25519, parent: cast.genesis },
    signer: { publicKey, sign: () => expect.unreachable('an observer signed') },
    saved: { record: { epoch: 0, horizon: 0 } },
    now: { monotonicMs: 0, wallMs: WALL },
  });
  observer.handle({ type: 'work' });
  return { cast, block: cast.block('A'), hear: (message) => observer.handle({ type: 'message', from: 0, message }) };
}

it('takes no part in a broadcast, and executes what a quorum has committed', () => {
  const { cast, block, hear } = observing();
  const broadcast = [cast.proposal(block), cast.relay(block, [0, 1, 2]), cast.lock(block, [0, 1])];
  expect([...broadcast, cast.complaint(0, [1, 2])].flatMap(hear)).toEqual([]);
  expect(hear(cast.commit(block, [0, 1]))).toContainEqual({ type: 'committed', height: 1 });
});

it('drops a peer whose certificate is short of a quorum', () => {
  const { cast, block, hear } = observing();
  expect(hear(cast.commit(block, [0]))).toMatchObject([{ type: 'violation', peer: 0 }]);
});

it('passes a commit on once', () => {
  const { cast, block, hear } = observing();
  hear(cast.commit(block, [0, 1]));
  expect(hear(cast.commit(block, [0, 1]))).toEqual([]);
});
