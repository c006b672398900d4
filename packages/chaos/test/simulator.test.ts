import { runCampaign } from '@strongkv/chaos';
import { describe, expect, it } from 'vitest';
import { SeededRandom } from '../src/seeded-random.js';
import { generateScenario } from '../src/simulator/scenarios/generate-scenario.js';
import { simulate } from '../src/simulator/simulation.js';

const LONG = 10 * 60_000;

const special = (name, runs, counted, matches) => ({ name, runs, counted, matches });
const isDemotion = ({ observers }, before) =>
  observers.some((replicaNumber) => before?.members.includes(replicaNumber));

/** What too few seeds choose for a short slice to be sure of, with the counts that show it to have happened. */
const SPECIAL_RUNS = [
  special(
    'a founder that lies after growth',
    6,
    ['falseLogs', 'secondHeaders'],
    (run) => run.oldQuorum && run.replicas === 1,
  ),
  special('schemers who hold old keys', 8, ['falseLogs', 'secondHeaders'], (run) => {
    return run.oldQuorum && !run.oldQuorum.defector && run.changes.some(({ observers }) => observers.length > 0);
  }),
  special('a starved replica', 2, ['censoringBlocks', 'probes'], ({ censorship, liars, earlyStop }) => {
    return censorship?.tactic === 'junk' && censorship.starved.length > 0 && liars.length === 2 && earlyStop;
  }),
  ...['replayed handovers', 'expired requests', 'costly requests', 'held time'].map((tactic) =>
    special(
      `a censor's ${tactic}`,
      2,
      ['censoringBlocks', 'probes'],
      ({ censorship }) => censorship?.tactic === tactic,
    ),
  ),
  ...['ordered reads', 'unordered reads', 'writes', 'renewals', 'grants'].map((kind) =>
    special(
      `a flood of ${kind}`,
      2,
      ['floodRequests', 'floodRefusals'],
      (run) => run.flood?.kind === kind && !run.censorship,
    ),
  ),
  special('keys that are not admins', 20, ['userAnswers', 'revocations', 'replayedBlocks'], ({ users }) => users),
  special('lasting delay', 4, ['lastingDelays'], ({ lastingDelay }) => lastingDelay),
  ...['crash', 'pause', 'sleep', 'stall', 'cut'].map((kind) =>
    special(`a lease across a ${kind}`, 1, ['outages'], ({ leaseTrial }) => leaseTrial?.outage?.kind === kind),
  ),
  special('a switch to feature version 2', 3, ['upgrades'], ({ changes }) => changes.at(-1)?.featureVersion === 2),
  special('a change of Δ', 2, ['deltaChanges'], ({ changes }) => changes.some(({ deltaMs }) => deltaMs)),
  special('a demotion', 2, ['demotions'], ({ changes }) =>
    changes.some((each, at) => isDemotion(each, changes[at - 1])),
  ),
  special('a restored cluster that a newcomer joins', 3, ['restores', 'transfers'], (run) => {
    return run.isRestored && run.changes.some(({ members }) => members.includes(run.replicas));
  }),
  special('retired replicas that stop', 8, ['stoppedReplicas'], ({ stopsRetired }) => stopsRetired),
];

function firstSeeds(count, matches) {
  const seeds = [];
  for (let seed = 1; seeds.length < count; seed++) {
    expect(seed).toBeLessThan(10_000);
    if (matches(generateScenario(new SeededRandom(seed).fork(), {}))) seeds.push(seed);
  }
  return seeds;
}

describe('the simulator', () => {
  it('finds no violation in a slice of seeds that reaches every size, promise and ending', {
    timeout: LONG,
  }, async () => {
    const { failure, runs, mix, counts } = await runCampaign({ seed: 1, runs: 200, jobs: 1 });
    expect(failure).toBeUndefined();
    expect(runs).toBe(200);
    const kinds = [3, 4, 5, 7].flatMap((n) => [`n=${n} bounded-delay`, `n=${n} any-delay`]);
    expect(Object.keys(mix)).toEqual(expect.arrayContaining(kinds));
    const rare = SPECIAL_RUNS.flatMap(({ counted }) => counted);
    expect(Object.entries(counts).filter(([name, count]) => count === 0 && !rare.includes(name))).toEqual([]);
  });

  it.each(SPECIAL_RUNS)('finds no violation in ordinary seeds with $name', { timeout: LONG }, (special) => {
    const runs = firstSeeds(special.runs, special.matches).map((seed) => simulate(seed));
    expect(runs.filter(({ violation }) => violation)).toEqual([]);
    expect(special.counted.filter((name) => runs.every(({ counts }) => counts[name] === 0))).toEqual([]);
  });

  it('adds no special attack to a scenario that a caller has fixed in part', () => {
    for (let seed = 1; seed <= 300; seed++) {
      const { oldQuorum, censorship, flood, users, isRestored, lastingDelay, probeAtMs, stopsRetired } =
        generateScenario(new SeededRandom(seed), { fixed: { stormMs: 500 } });
      expect(
        oldQuorum ?? censorship ?? flood ?? users ?? isRestored ?? lastingDelay ?? probeAtMs ?? stopsRetired,
      ).toBeUndefined();
    }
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

  it.each([650, 20_000])('a delay of %i ms on every link, for good, does not stop the log', (byMs) => {
    const routes = [0, 1, 2].flatMap((from) => [0, 1, 2].flatMap((to) => (from === to ? [] : [[from, to]])));
    const scenario = { ...calm, promise: 'any-delay', callsPerClient: 1, lastingDelay: { routes, byMs } };
    expect(simulate(1, { scenario }).violation).toBeUndefined();
  });

  it.each([3, 4, 5])(
    "a sender of %i that hangs is replaced within the (8t+20)Δ that the SDK's defaults allow",
    (replicas) => {
      const faults = (replicas - 1) >> 1;
      const events = [{ type: 'pause', atMs: 1000, forMs: 5000, replica: 0 }];
      const scenario = { ...calm, replicas, faults, shaky: [0], events, stormMs: 6000, callsPerClient: 100 };
      const lines = [];
      expect(simulate(1, { scenario, trace: (line) => lines.push(line) }).violation).toBeUndefined();
      const waitedFromMs = Number.parseInt(
        lines.find((line) => Number.parseInt(line, 10) >= 1000 && / calls /.test(line)),
        10,
      );
      const servedAtMs = Number.parseInt(
        lines.find((line) => /executes COMMIT h\d+ v1/.test(line)),
        10,
      );
      expect(servedAtMs - waitedFromMs).toBeLessThan((8 * faults + 20) * 100);
    },
  );

  it('a client with the default timeout is served by a lying sender that takes only handovers, at t = 3 and a doubled Δ', () => {
    const members = [0, 1, 2, 3, 4, 5, 6];
    expect(generateScenario(new SeededRandom(80_077_455).fork(), {})).toMatchObject({
      liarStyle: 'twins',
      changes: [{ members, deltaMs: 200 }],
    });
    expect(simulate(80_077_455).violation).toBeUndefined();
  });

  it('wall clocks that jump about change no view', () => {
    const events = [-3_600_000, 86_400_000, -2000].map((byMs, replica) => {
      return { type: 'clock jump', atMs: 500 * (replica + 1), forMs: 1000, replicas: [replica], byMs };
    });
    const { violation, counts } = simulate(1, { scenario: { ...calm, events, leaseTrial: {} } });
    expect(violation).toBeUndefined();
    expect(counts).toMatchObject({ views: 0, fullEndings: 0, unknown: 0 });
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

it('fails a run that takes too many steps', () => {
  const detail = 'the run had not ended after 100 steps';
  expect(simulate(1, { maxSteps: 100 }).violation).toEqual({ kind: 'no progress', detail });
});
