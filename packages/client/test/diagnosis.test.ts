// Who is named, and how many faults are counted, from reports of which some may be lies.

import { EMPTY, HealthReport } from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { canCommit, countFaults } from '../src/health/count-faults.js';
import { diagnose } from '../src/health/diagnose.js';
import { Members } from './support/members.js';

const HEIGHT = 100;
const SEED = { seed: 15, numRuns: 100 };
const range = (length) => Array.from({ length }, (_, index) => index);
const clusters = new Map();

function clusterOf(n, t) {
  const key = `${n} ${t}`;
  if (!clusters.has(key)) {
    const { cluster } = new Members(
      range(n).map((index) => 7000 + index),
      t,
    );
    clusters.set(key, { ...cluster, featureVersion: 1, deltaMs: 100, maxClockSkewMs: 500 });
  }
  return clusters.get(key);
}

/** A script is "down", or changes to a healthy report: `own` to its health, and `of` to that of peers, by index. */
function responseOf(cluster, index, script = {}) {
  const member = cluster.members[index];
  if (script === 'down') return { member, problem: 'connection refused' };
  const { own, of = {}, answeredAtMs = 1, accuses = [], ...changes } = script;
  const peers = cluster.members.flatMap(({ publicKey }, peer) => {
    const well = { publicKey, isHeard: true, isReached: true, delayMs: 1, clockAheadMs: 0, clockBehindMs: 0 };
    return peer === index ? [] : { ...well, isQuiet: false, ...of[peer] };
  });
  const answer = {
    ...{ epoch: 0, view: 0, height: HEIGHT, committedHeight: HEIGHT, digest: new Uint8Array(32), timeMs: 1e6 },
    accused: accuses.map((liar) => cluster.members[liar]),
    health: { ...HealthReport.decode(EMPTY), peers, ...own },
    ...changes,
  };
  return { member, answer, askedAtMs: 0, answeredAtMs };
}

function judge(cluster, scripts) {
  const responses = cluster.members.map((_, index) => responseOf(cluster, index, scripts[index]));
  const { findingOf, disputes } = diagnose(cluster, responses);
  const members = cluster.members.map((member) => ({ id: member.id, ...findingOf(member) }));
  const named = members.flatMap(({ fault }, index) => (fault ? [[index, fault.cause]] : []));
  return {
    named: Object.fromEntries(named),
    count: countFaults(members, disputes),
    canCommit: canCommit(members, disputes, cluster.faults),
  };
}

const BURST = { count: 5, lastHeight: HEIGHT, isLasting: false };
const LASTING = { ...BURST, isLasting: true };
const seenByAll = (seen, last = {}) => [...range(3).map(() => ({ of: { 3: seen } })), last];
const stuck = (of = {}) => ({ own: { stuckMs: 6000 }, of });
const admits = (own = {}) => ({ own: { skippedHeight: HEIGHT, ...own } });

describe('of four members', () => {
  it.each([
    ['all are well', [], {}, 0],
    ['one is barred by its restart', [{ own: { isBarred: true } }], {}, 0],
    ['one rebuilds', [{ own: { isRebuilding: true }, height: 0 }], { 0: 'rebuilding' }, 1],
    ['one is far behind, and says nothing', [{ height: 50, committedHeight: 50 }], { 0: 'catching-up' }, 1],
    ['one answered early', [{ height: 50, committedHeight: 50 }, ...Array(3).fill({ answeredAtMs: 80 })], {}, 0],
    ['one has another digest', [{ digest: new Uint8Array(32).fill(1) }], { 0: 'diverged' }, 1],
    ['one is down, and unheard', seenByAll({ isHeard: false }, 'down'), { 3: 'down' }, 1],
    ['one is unheard, and says that it is well', seenByAll({ isHeard: false }), { 3: 'cut-off' }, 1],
    ['one accuses all', [{ of: Array(4).fill({ isHeard: false }) }], { 0: 'cut-off' }, 1],
    ['one link is down', [{ of: { 1: { isHeard: false } } }], {}, 1],
    ['two clocks are each within the skew of the rest', [{ timeMs: 1e6 + 400 }, { timeMs: 1e6 - 400 }], {}, 1],
    ['a slow answer looks like a bad clock', [{ timeMs: 1e6 + 900, answeredAtMs: 900 }], {}, 0],
    [
      'one is slow, and so finds all slow',
      [{ own: { ownDelayMs: 200 }, of: Array(4).fill({ delayMs: 200 }) }],
      { 0: 'late' },
      1,
    ],
    ['one denies that it missed blocks', seenByAll({ missed: BURST }), { 3: 'silent' }, 1],
    ['one trailed in a burst', seenByAll({ missed: BURST }, admits()), {}, 0],
    ['one goes on missing blocks, which the sender may withhold', seenByAll({ missed: LASTING }, admits()), {}, 1],
    ["one refuses the sender's blocks", [{}, admits({ missed: LASTING, hasRefused: true })], {}, 1],
    [
      "two refuse the sender's blocks",
      [{}, ...Array(2).fill(admits({ missed: LASTING, hasRefused: true }))],
      { 0: 'refusing' },
      1,
    ],
    ['the sender misses its own blocks', [admits({ missed: LASTING })], { 0: 'silent' }, 1],
    ['two hold evidence against one', [{ accuses: [3] }, { accuses: [3] }], { 3: 'liar' }, 1],
    ['one alone claims evidence', [{ accuses: [3] }], {}, 0],
    ['one is stuck', [stuck()], { 0: 'stuck' }, 1],
  ])('%s', (_, scripts, named, count) => {
    expect(judge(clusterOf(4, 1), scripts)).toEqual({ named, count, canCommit: true });
  });

  it.each([
    ['all are stuck, for no known reason', Array(4).fill(stuck()), { 0: 'stuck', 1: 'stuck', 2: 'stuck', 3: 'stuck' }],
    [
      'one is down and one quiet',
      [...Array(2).fill(stuck({ 2: { isQuiet: true } })), {}, 'down'],
      { 2: 'silent', 3: 'down' },
    ],
    ['two links are down', [{ of: { 1: { isHeard: false } } }, {}, { of: { 3: { isHeard: false } } }], {}],
  ])('no write commits if %s', (_, scripts, named) => {
    expect(judge(clusterOf(4, 1), scripts)).toEqual({ named, count: expect.any(Number), canCommit: false });
  });

  it('a bad clock is no fault at feature version 2', () => {
    const scripts = seenByAll({ clockAheadMs: 9000 }, { timeMs: 1e6 + 9000 });
    expect(judge(clusterOf(4, 1), scripts).named).toEqual({ 3: 'clock' });
    expect(judge({ ...clusterOf(4, 1), featureVersion: 2 }, scripts).count).toBe(0);
  });

  it('the first release, which reports no health, is judged by its links and clocks', () => {
    const cluster = clusterOf(4, 1);
    const old = (peers, changes = {}) => {
      const delay = { peers: peers.map((peer) => ({ publicKey: cluster.members[peer].publicKey })) };
      return { health: undefined, delay, ...changes };
    };
    const linked = old(range(4));
    expect(judge(cluster, Array(4).fill(linked)).count).toBe(0);
    expect(judge(cluster, [old([]), linked, linked, linked]).named).toEqual({ 0: 'cut-off' });
    expect(judge(cluster, [old(range(4), { timeMs: 0 }), linked, linked, linked]).named).toEqual({ 0: 'clock' });
  });
});

describe.each([
  [3, 1],
  [4, 1],
  [7, 2],
  [7, 3],
])('of %i members, %i liars', (n, t) => {
  const figure = fc.constantFrom(0, 1, HEIGHT, 9000, Number.MAX_SAFE_INTEGER);
  const flag = fc.boolean();
  const some = (fields) => fc.record(fields, { requiredKeys: [] });
  const missed = fc.record({ count: figure, lastHeight: figure, isLasting: flag });
  const seen = some({ isHeard: flag, isReached: flag, isQuiet: flag, delayMs: figure, clockAheadMs: figure, missed });
  const lie = some({
    ...{ view: figure, height: figure, committedHeight: figure, timeMs: figure },
    digest: fc.constant(new Uint8Array(32).fill(1)),
    accuses: fc.subarray(range(n)),
    own: some({ stuckMs: figure, ownDelayMs: figure, skippedHeight: figure, hasRefused: flag, missed }),
    of: fc.array(seen, { minLength: n, maxLength: n }),
  });
  const plot = (liars) =>
    fc.tuple(fc.shuffledSubarray(range(n), { minLength: n }), fc.array(lie, { minLength: liars, maxLength: liars }));
  const scriptsOf = (order, lies, honest) => range(n).map((index) => lies[order.indexOf(index)] ?? honest(index));

  it('get no honest member named, and count as no more than they are', () => {
    const property = fc.property(plot(t), ([order, lies]) => {
      const found = judge(
        clusterOf(n, t),
        scriptsOf(order, lies, () => ({})),
      );
      expect(order.slice(t).filter((index) => index in found.named)).toEqual([]);
      expect(found.count).toBeLessThanOrEqual(t);
    });
    fc.assert(property, SEED);
  });

  it('cannot clear one of them whom the honest cannot hear', () => {
    const property = fc.property(plot(t), ([order, lies]) => {
      const scripts = scriptsOf(order, lies, () => ({ of: { [order[0]]: { isHeard: false } } }));
      expect(judge(clusterOf(n, t), scripts).named).toHaveProperty(String(order[0]));
    });
    fc.assert(property, SEED);
  });
});

it('disputes count as the fewest members that would explain them', () => {
  const ids = range(7).map(String);
  const members = ids.map((id) => ({ id, fault: null }));
  const pairs = fc.array(fc.subarray(ids, { minLength: 2, maxLength: 2 }), { maxLength: 14 });
  const subsets = range(2 ** ids.length).map((bits) => ids.filter((id) => bits & (1 << Number(id))));
  const property = fc.property(pairs, (all) => {
    const covers = subsets.filter((subset) => all.every((pair) => pair.some((id) => subset.includes(id))));
    const disputes = all.map((between) => ({ between, cause: 'cut-off' }));
    expect(countFaults(members, disputes)).toBe(Math.min(...covers.map(({ length }) => length)));
  });
  fc.assert(property, SEED);
});
