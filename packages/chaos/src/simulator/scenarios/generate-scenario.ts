// Turns a seed into a scenario. Most are a plain storm, and the rest add one special attack or circumstance to it.
import type { SeededRandom } from '../../seeded-random.js';
import { FaultGenerator } from './fault-generator.js';
import { generateBase, keepsPromise } from './generate-base.js';
import {
  type CensorshipTactic,
  DELTA_MS,
  type Flood,
  type OldQuorum,
  type Route,
  range,
  replicaCountOf,
  type Scenario,
  type ScenarioOptions,
} from './scenario.js';

type Generate = (random: SeededRandom, options: ScenarioOptions) => Scenario;

/** In runs out of a thousand. Censorship and floods cost many blocks, and so are rare. */
const SPECIAL_RUNS: readonly (readonly [number, Generate])[] = [
  [50, withOldQuorum],
  [30, withCensorship],
  [25, withFlood],
  [70, withUsers],
  [30, withRestore],
  [60, withLastingDelay],
  [30, withLeaseTrial],
];

export function generateScenario(random: SeededRandom, options: ScenarioOptions): Scenario {
  if (options.fixed || options.promise === 'none') return { ...generateBase(random, options), ...options.fixed };
  let draw = random.between(0, 999);
  const special = SPECIAL_RUNS.find(([share]) => {
    draw -= share;
    return draw < 0;
  });
  const scenario = withFeatureVersion(random, (special?.[1] ?? generateBase)(random, options));
  // A defector that is alone in having some blocks can hold up its successors for as long as it lies.
  const mayProbe = scenario.promise === 'bounded-delay' && !scenario.oldQuorum?.defector;
  return {
    ...scenario,
    ...(mayProbe && (scenario.censorship || random.chance(0.3)) && { probeAtMs: random.between(1, scenario.stormMs) }),
    ...(scenario.changes.length > 0 && random.chance(0.5) && { stopsRetired: true }),
  };
}

/** Some clusters are at feature version 1, or switch from it. In the others, wall clocks may do anything. */
function withFeatureVersion(random: SeededRandom, scenario: Scenario): Scenario {
  const { changes, events, leaseTrial, lastingDelay } = scenario;
  const isLongDelay = scenario.promise === 'any-delay' && (lastingDelay?.byMs ?? 0) > 2 * DELTA_MS;
  if (leaseTrial || isLongDelay || random.chance(changes.length > 0 ? 0.7 : 0.88)) {
    const generator = new FaultGenerator(random, { ...scenario, replicas: replicaCountOf(scenario) }, []);
    const jumps = range(scenario.flood ? 0 : random.between(0, 2)).map(() => generator.clockJump());
    return { ...scenario, events: [...events, ...jumps].sort((a, b) => a.atMs - b.atMs) };
  }
  const switchAt = random.between(0, changes.length);
  return {
    ...scenario,
    featureVersion: 1,
    changes: changes.map((members, index) => ({ ...members, featureVersion: index < switchAt ? 1 : 2 })),
    // There a block that takes longer than Δ and the skew is refused as too old, so a delay needs exact clocks.
    events: events.filter(({ type }) => type !== 'clock jump' || lastingDelay === undefined),
  };
}

function withOldQuorum(random: SeededRandom, options: ScenarioOptions): Scenario {
  const grows = (options.replicas ?? 1) === 1 && random.chance(0.3);
  const base = generateBase(
    random,
    grows ? { ...options, replicas: 1, changes: 'growth' } : { ...options, changes: 'some' },
  );
  const defector = findDefector(random, base);
  const hasSchemers = base.liars.length > 0 && base.liarStyle === 'schemers';
  return base.changes.length > 0 && (defector || hasSchemers) ? { ...base, oldQuorum: { defector } } : base;
}

/** A first member, and the epoch from which the promise has room for its lies. */
function findDefector(
  random: SeededRandom,
  { replicas, promise, liars, shaky, changes }: Scenario,
): OldQuorum['defector'] {
  for (const replicaNumber of random.shuffled(range(replicas)).filter((each) => !liars.includes(each))) {
    const faulty = [replicaNumber, ...liars, ...(promise === 'bounded-delay' ? shaky : [])];
    const lastTooTight = changes.findLastIndex((members) => !keepsPromise(promise, faulty, members));
    if (lastTooTight + 1 < changes.length) return { replicaNumber, fromEpoch: lastTooTight + 2 };
  }
  return undefined;
}

function withCensorship(random: SeededRandom, options: ScenarioOptions): Scenario {
  const tactic = random.pick<CensorshipTactic>([
    'junk',
    'junk',
    'junk',
    'replayed handovers',
    'expired requests',
    'costly requests',
    'held time',
  ]);
  const isFlooded = tactic === 'costly requests';
  const base = generateBase(random, {
    replicas: options.replicas ?? random.pick(tactic === 'junk' ? [3, 4, 5, 5, 5, 5, 7] : [3, 3, 4, 5]),
    promise: options.promise ?? 'bounded-delay',
    checkpoints: options.checkpoints ?? false,
    ...{ liars: 'first senders', changes: 'none' },
  });
  if (base.liars.length === 0 || (isFlooded && base.checkpointBytes)) return base;
  const honest = range(base.replicas).filter((replicaNumber) => !base.liars.includes(replicaNumber));
  const starved = random.chance(tactic === 'junk' ? 0.9 : 0.3) ? [random.pick(honest)] : [];
  // To stay ahead of a starved replica, each block must come before the last has reached it.
  const paceMs = tactic === 'junk' ? 0.8 * DELTA_MS : random.pick([3, 5]) * DELTA_MS;
  return {
    ...base,
    censorship: { tactic, paceMs, starved },
    ...(tactic === 'held time' && { leaseTrial: {} }),
    ...(isFlooded ? { flood: generateFlood(random), syncMs: 20 } : { syncMs: Math.min(base.syncMs, 5) }),
  };
}

function withFlood(random: SeededRandom, options: ScenarioOptions): Scenario {
  const isCalm = random.chance(0.75);
  const base = generateBase(random, {
    ...options,
    replicas: options.replicas ?? random.pick([1, 3, 3, 4, 4, 5]),
    checkpoints: options.checkpoints ?? false,
    changes: 'none',
    ...(isCalm && { liars: 'none' }),
  });
  // With a checkpoint every few blocks, the flood's large value would be copied again and again.
  if (base.checkpointBytes) return base;
  // A scan takes up to as long as a sync, which is what makes a costly request slow.
  return { ...base, flood: generateFlood(random), syncMs: 20, callsPerClient: 1, ...(isCalm && { events: [] }) };
}

function generateFlood(random: SeededRandom): Flood {
  return {
    kind: random.pick(['ordered reads', 'ordered reads', 'unordered reads', 'writes', 'renewals', 'grants'] as const),
    skipsSender: random.chance(0.35),
    headStartMs: random.pick([2, 2, 10, 25]) * DELTA_MS,
  };
}

function withUsers(random: SeededRandom, options: ScenarioOptions): Scenario {
  const base = generateBase(random, options);
  const stormMs = base.stormMs + 15 * DELTA_MS;
  const generator = new FaultGenerator(random, { ...base, replicas: replicaCountOf(base), stormMs }, base.shaky);
  const events = [...base.events, ...generator.replay()].sort((a, b) => a.atMs - b.atMs);
  const workload = { weights: { access: random.pick([14, 100]) } };
  return { ...base, stormMs, events, workload, users: base.clients - 1, callsPerClient: random.pick([4, 8, 12]) };
}

function withRestore(random: SeededRandom, options: ScenarioOptions): Scenario {
  const base = generateBase(random, { ...options, ...(random.chance(0.6) && { changes: 'some' }) });
  return { ...base, isRestored: true };
}

function withLastingDelay(random: SeededRandom, options: ScenarioOptions): Scenario {
  const base = generateBase(random, options);
  const replicaNumbers = replicaCountOf(base);
  if (base.shaky.length === 0 || replicaNumbers === 1) return base;
  if (base.promise === 'bounded-delay') {
    const routes = new FaultGenerator(random, { ...base, replicas: replicaNumbers }, base.shaky).routes();
    return { ...base, lastingDelay: { routes, byMs: random.pick([1, 3, 10]) * DELTA_MS } };
  }
  const routes = range(replicaNumbers).flatMap((from) =>
    range(replicaNumbers).flatMap((to): Route[] => (from === to ? [] : [[from, to]])),
  );
  return { ...base, lastingDelay: { routes, byMs: random.pick([1, 2, 7, 20]) * DELTA_MS } };
}

function withLeaseTrial(random: SeededRandom, options: ScenarioOptions): Scenario {
  if (random.chance(0.4)) return { ...generateBase(random, { ...options, changes: 'none' }), leaseTrial: {} };
  // With liars, the others may be a quorum that the trial does not know of.
  const base = generateBase(random, { ...options, liars: 'none', changes: 'none' });
  const kind = random.pick(['crash', 'pause', 'sleep', 'stall', 'cut'] as const);
  return { ...base, leaseTrial: { outage: { kind, forMs: random.pick([6000, 20_000]) } } };
}
