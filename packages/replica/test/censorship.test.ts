// What a liar can do with other keys' requests, to a whole replica: replay them, hand them over, and hold them back.

import { EMPTY, utf8 } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { NodeHarness, range } from './support/node-harness.js';
import { DELTA, signerOf, WALL } from './support/test-cluster.js';

const expiresAtMs = WALL + 290_000;
const grantOf = ({ publicKey }) => ({ type: 'grant', publicKey, role: 'READ', prefix: EMPTY });
const hasComplained = (replica) =>
  replica.reports.some(({ type, cause }) => type === 'complained' && cause === 'timeout');

function handOver(replica, requests, from = 0) {
  replica.node.onPeerMessage(from, { type: 'handover', requests });
  replica.settle();
}

describe('a lying sender is complained of', () => {
  it('if it leaves out a key whose cost it runs up with replays, and serves its own handovers', () => {
    const replica = new NodeHarness();
    const reader = signerOf(77);
    const grant = replica.request({ commands: [grantOf(reader)] });
    replica.commitNext([grant.signed]);
    const read = () => replica.request({ signer: reader, commands: [range('k')], expiresAtMs }).signed;
    const batches = [0, 1].map(() => Array.from({ length: 256 }, read));
    const replays = Array(255).fill(grant.signed);
    handOver(replica, batches[0]);
    replica.submit(replica.request({ commands: [{ type: 'revoke', publicKey: reader.publicKey }], expiresAtMs }), true);
    for (let round = 0; round < 25 && !hasComplained(replica); round++) {
      const [first, ...rest] = batches[round % 2];
      handOver(replica, batches[1 - (round % 2)]);
      for (const block of [rest, replays, replays, replays, [first, ...replays]]) {
        replica.commitNext(block);
        replica.wait(DELTA);
      }
    }
    expect(hasComplained(replica)).toBe(true);
  });

  it('if heavy reads of many keys stretch the timeout until the listed request has long expired', () => {
    const replica = new NodeHarness();
    const keys = Array.from({ length: 10 }, (_, index) => signerOf(70 + index));
    const puts = Array.from({ length: 1000 }, (_, at) => ({
      type: 'put',
      key: utf8(`a${at}`),
      value: EMPTY,
      lease: 0n,
    }));
    for (const commands of [keys.map(grantOf), puts]) replica.commitNext([replica.request({ commands }).signed]);
    const counts = Array(20).fill({ ...range('a', 'b'), countOnly: true });
    const pairs = keys.map((signer) =>
      [0, 1].map(() => replica.request({ signer, expiresAtMs, commands: counts }).signed),
    );
    const junk = Array(70).fill(replica.request({ signer: keys[0], expiresAtMs, commands: [range('z')] }).signed);
    replica.node.onPeerMessage(0, { type: 'handover', requests: pairs.flat() });
    replica.submit(replica.request({ expiresAtMs: WALL + replica.nowMs + 10_000 }), true);
    replica.settle();
    for (const heavy of pairs.flatMap(([oldest, second]) => [second, oldest])) {
      for (const block of [...Array(8).fill(junk), [heavy]]) {
        replica.wait(6 * DELTA);
        replica.commitNext(block);
      }
    }
    for (let count = 0; count < 300; count++) replica.wait(DELTA);
    expect(hasComplained(replica)).toBe(true);
  });
});

it('an honest sender is not complained of for requests that had expired before it saw them', () => {
  const replica = new NodeHarness();
  replica.commitNext();
  const expired = replica.request({ commands: [range('k')], expiresAtMs: WALL + replica.nowMs - 1 });
  for (let round = 0; round < 30; round++) {
    handOver(replica, [expired.signed], 2);
    for (const waitMs of [6 * DELTA, 2 * DELTA]) replica.wait(waitMs);
    replica.commitNext([expired.signed]);
  }
  expect(replica.sent.filter(({ type }) => type === 'handover')).toHaveLength(30);
  expect(hasComplained(replica)).toBe(false);
});
