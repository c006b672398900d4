// What a liar can do with other keys' requests, to a whole replica: replay them, hand them over, and hold them back.

import { EMPTY, utf8 } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { DELTA, signerOf, WALL } from './support/cast.js';
import { Rig, range } from './support/rig.js';

const expiresAtMs = WALL + 290_000;
const grantOf = ({ publicKey }) => ({ type: 'grant', publicKey, role: 'READ', prefix: EMPTY });
const hasComplained = (rig) => rig.reports.some(({ type, cause }) => type === 'complained' && cause === 'timeout');

function handOver(rig, requests, from = 0) {
  rig.node.onPeerMessage(from, { type: 'handover', requests });
  rig.settle();
}

describe('a lying sender is complained of', () => {
  it('if it leaves out a key whose cost it runs up with replays, and serves its own handovers', () => {
    const rig = new Rig();
    const reader = signerOf(77);
    const grant = rig.request({ commands: [grantOf(reader)] });
    rig.commitNext([grant.signed]);
    const read = () => rig.request({ signer: reader, commands: [range('k')], expiresAtMs }).signed;
    const batches = [0, 1].map(() => Array.from({ length: 256 }, read));
    const replays = Array(255).fill(grant.signed);
    handOver(rig, batches[0]);
    rig.submit(rig.request({ commands: [{ type: 'revoke', publicKey: reader.publicKey }], expiresAtMs }), true);
    for (let round = 0; round < 25 && !hasComplained(rig); round++) {
      const [first, ...rest] = batches[round % 2];
      handOver(rig, batches[1 - (round % 2)]);
      for (const block of [rest, replays, replays, replays, [first, ...replays]]) {
        rig.commitNext(block);
        rig.wait(DELTA);
      }
    }
    expect(hasComplained(rig)).toBe(true);
  });

  it('if heavy reads of many keys stretch the timeout until the marked request has long expired', () => {
    const rig = new Rig();
    const keys = Array.from({ length: 10 }, (_, index) => signerOf(70 + index));
    const puts = Array.from({ length: 1000 }, (_, at) => ({
      type: 'put',
      key: utf8(`a${at}`),
      value: EMPTY,
      lease: 0n,
    }));
    for (const commands of [keys.map(grantOf), puts]) rig.commitNext([rig.request({ commands }).signed]);
    const counts = Array(20).fill({ ...range('a', 'b'), countOnly: true });
    const pairs = keys.map((signer) => [0, 1].map(() => rig.request({ signer, expiresAtMs, commands: counts }).signed));
    const junk = Array(70).fill(rig.request({ signer: keys[0], expiresAtMs, commands: [range('z')] }).signed);
    rig.node.onPeerMessage(0, { type: 'handover', requests: pairs.flat() });
    rig.submit(rig.request({ expiresAtMs: WALL + rig.nowMs + 10_000 }), true);
    rig.settle();
    for (const heavy of pairs.flatMap(([oldest, second]) => [second, oldest])) {
      for (const block of [...Array(8).fill(junk), [heavy]]) {
        rig.wait(6 * DELTA);
        rig.commitNext(block);
      }
    }
    for (let count = 0; count < 300; count++) rig.wait(DELTA);
    expect(hasComplained(rig)).toBe(true);
  });
});

it('an honest sender is not complained of for requests that had expired before it saw them', () => {
  const rig = new Rig();
  rig.commitNext();
  const expired = rig.request({ commands: [range('k')], expiresAtMs: WALL + rig.nowMs - 1 });
  for (let round = 0; round < 30; round++) {
    handOver(rig, [expired.signed], 2);
    for (const waitMs of [6 * DELTA, 2 * DELTA]) rig.wait(waitMs);
    rig.commitNext([expired.signed]);
  }
  expect(rig.sent.filter(({ type }) => type === 'handover')).toHaveLength(30);
  expect(hasComplained(rig)).toBe(false);
});
