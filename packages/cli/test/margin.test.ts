import { expect, it } from 'vitest';
import { describeMargin } from '../src/commands/cluster/describe-margin.js';

const replica = (id, ms, peers = {}) => {
  const delay = { ms, syncMs: 3, pauseMs: 20, peers: Object.entries(peers).map(([id, ms]) => ({ id, ms })) };
  return { id, up: true, delay };
};
const words = (...replicas) => describeMargin({ replicas, deltaMs: 100, hasQuorum: true }).join('\n');

it('gives the worst delay while the margin is wide, but none to a quorum that is not there', () => {
  const replicas = [replica('a', 4.26), replica('b', 2), { id: 'c', up: false }];
  expect(words(...replicas)).toBe('In the last minute, messages reached a quorum within 4.3 ms; Δ is 100 ms.');
  expect(describeMargin({ replicas, deltaMs: 100, hasQuorum: false })).toEqual([]);
});

it('names the replicas that are near Δ or over it, and the remedy', () => {
  expect(words(replica('a', 50), replica('b', 51), replica('c', 101))).toMatch(
    /^b: .* 51 ms, .*thin margin.*\(disk sync 3.0 ms, pause 20 ms\)\nc: .* 101 ms, .*over Δ.*\n.*while they go on.\n.*--delta-ms/,
  );
});

it("names a slow link on the word of both ends, and never on one's alone", () => {
  const accuser = replica('a', 5, { b: 900, c: 900 });
  expect(words(accuser, replica('b', 5, { a: 5 }), replica('c', 5))).toMatch(/^In the last minute/);
  expect(words(accuser, replica('b', 5, { a: 70 }), replica('c', 5))).toMatch(/^a and b: .* 70 ms, .*\n.*\nΔ is/);
});
