import { describe, expect, it } from 'vitest';
import { runCampaign } from '#chaos';
import { simulate } from '../src/simulator/simulation.js';

const LONG = 10 * 60_000;

describe('the simulator', () => {
  it('finds no violation in a slice of seeds that reaches every size, promise and ending', {
    timeout: LONG,
  }, async () => {
    const { failure, runs, mix, counts } = await runCampaign({ seed: 1, runs: 200, jobs: 1 });
    expect(failure).toBeUndefined();
    expect(runs).toBe(200);
    const kinds = [3, 4, 5, 7].flatMap((n) => [`n=${n} bounded-delay`, `n=${n} any-delay`]);
    expect(Object.keys(mix)).toEqual(expect.arrayContaining(kinds));
    expect(Object.entries(counts).filter(([, count]) => count === 0)).toEqual([]);
  });

  it('replays a seed exactly, traced or not, and no two seeds alike', () => {
    const traced = (seed) => {
      const lines = [];
      return { lines, fingerprint: simulate(seed, { trace: (line) => lines.push(line) }).fingerprint };
    };
    const seeds = [1, 2, 3, 4, 5, 6];
    const first = seeds.map(traced);
    expect(seeds.map(traced)).toEqual(first);
    expect(seeds.map((seed) => simulate(seed).fingerprint)).toEqual(first.map(({ fingerprint }) => fingerprint));
    expect(new Set(first.map(({ fingerprint }) => fingerprint)).size).toBe(seeds.length);
  });
});

const calm = {
  ...{
    replicas: 3,
    faults: 1,
    earlyStop: true,
    promise: 'bounded-delay',
    liars: [],
    shaky: [],
    changes: [],
    liarStyle: 'schemers',
  },
  callsPerClient: 12,
  ...{ syncMs: 5, latency: 'low', clients: 2, stormMs: 3000, events: [] },
};
const SEEDS = [1, 2, 3, 4, 5];

describe('scenarios', () => {
  it('without faults, every block stops early and the view stays', () => {
    const { violation, counts } = simulate(1, { scenario: calm });
    expect(violation).toBeUndefined();
    expect(counts).toMatchObject({ views: 0, fullEndings: 0, unknown: 0 });
  });

  it.each([1, 3, 4])('a power cut of all %i replicas just after an answer loses nothing', (replicas) => {
    const all = [0, 1, 2, 3].slice(0, replicas);
    const events = [500, 1500].map((atMs) => ({
      type: 'crash',
      atMs,
      forMs: 100,
      replicas: all,
      point: 'after an answer',
    }));
    const scenario = { ...calm, replicas, faults: replicas > 1 ? 1 : 0, promise: 'any-delay', events };
    for (const seed of SEEDS) {
      const lines = [];
      expect(simulate(seed, { scenario, trace: (line) => lines.push(line) }).violation).toBeUndefined();
      expect(lines.filter((line) => line.includes('loses power')).length).toBeGreaterThanOrEqual(replicas);
    }
  });

  it('a silent sender is replaced, though every request expires before the timeout', () => {
    // Four views that time out first make the timeout far longer than any request lives.
    const silent = { ...calm, replicas: 11, faults: 5, liars: [0, 1, 2, 3, 4], liarStyle: 'mutes', stormMs: 500 };
    const { violation, counts } = simulate(1, { scenario: silent });
    expect(violation).toBeUndefined();
    expect(counts.views).toBe(5);
  });

  const twins = { ...calm, liars: [0], liarStyle: 'twins' };
  const split = { type: 'regroup twins', atMs: 0, forMs: 0, withSecond: [2] };
  const apart = {
    type: 'stall',
    atMs: 0,
    forMs: 3000,
    routes: [
      [1, 2],
      [2, 1],
    ],
  };

  it('twins as the sender, each with one honest replica, are replaced once they differ', () => {
    const runs = SEEDS.map((seed) => simulate(seed, { scenario: { ...twins, events: [split] } }));
    expect(runs.map(({ violation }) => violation)).toEqual(SEEDS.map(() => undefined));
    // Twins differ only when both have work for one height.
    const exposed = runs.filter(({ counts }) => counts.evidence === 1);
    expect(exposed.length).toBeGreaterThan(0);
    expect(exposed.every(({ counts }) => counts.views > 0)).toBe(true);
  });

  it('the same twins fork three replicas that are also kept apart, but not four', () => {
    const three = { ...twins, promise: 'none', events: [split, apart] };
    expect(simulate(1, { scenario: three }).violation?.kind).toBe('fork');

    const routes = [
      [1, 2],
      [2, 1],
      [3, 2],
      [2, 3],
    ];
    const four = { ...twins, replicas: 4, promise: 'any-delay', events: [split, { ...apart, routes }] };
    for (const seed of SEEDS) expect(simulate(seed, { scenario: four }).violation).toBeUndefined();
  });
});
