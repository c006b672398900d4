// What every run has: a cluster, its liars, and a storm of faults within one promise.
import type { SeededRandom } from '../../seeded-random.js';
import { FaultGenerator } from './fault-generator.js';
import { planChanges, planGrowth } from './membership-plan.js';
import {
  DELTA_MS,
  type EpochMembers,
  type PromiseName,
  range,
  replicaCountOf,
  type Scenario,
  type ScenarioOptions,
} from './scenario.js';

/** What a special run needs of its storm. The seed chooses whatever is left open. */
export interface BaseOptions extends ScenarioOptions {
  /** `first senders`: as many schemers as the promise allows, in the first replica numbers. */
  readonly liars?: 'none' | 'first senders';
  readonly changes?: 'none' | 'some' | 'growth';
}

const SIZES = [1, 3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 4, 5, 5, 5, 5, 7, 7];
/** Most flaws show within a few blocks, so most runs are short. */
const CALLS_PER_CLIENT = [1, 2, 2, 3, 4, 12];

/** `faulty` are the liars, and under `bounded-delay` the shaky replicas too. */
export function keepsPromise(
  promise: PromiseName,
  faulty: readonly number[],
  { members, faults }: EpochMembers,
): boolean {
  const count = members.filter((replicaNumber) => faulty.includes(replicaNumber)).length;
  return count <= faults && (promise === 'bounded-delay' || count < members.length - 2 * faults);
}

export function generateBase(random: SeededRandom, options: BaseOptions): Scenario {
  // Both are drawn even if given, so that the rest of a seed's run does not depend on whether they were.
  const drawn = { replicas: random.pick(SIZES), promise: random.pick<PromiseName>(['bounded-delay', 'any-delay']) };
  const replicas = options.replicas ?? drawn.replicas;
  const promise = options.promise ?? drawn.promise;
  const liarsLead = options.liars === 'first senders';
  const mostFaults = Math.floor((replicas - 1) / 2);
  const hasSpare = mostFaults > 1 && random.chance(promise === 'any-delay' ? 0.6 : 0.15);
  const faults = hasSpare ? mostFaults - 1 : mostFaults;
  const allowedLiars = promise === 'any-delay' ? Math.min(faults, replicas - 2 * faults - 1) : faults;
  const mostLiars = options.liars === 'none' ? 0 : allowedLiars;
  const liarCount = promise === 'none' || liarsLead || random.chance(0.7) ? mostLiars : random.between(0, mostLiars);

  // The first senders, one after another, can do the most harm.
  const order = liarsLead || random.chance(0.6) ? range(replicas) : random.shuffled(range(replicas));
  const liars = order.slice(0, liarCount);
  const earlyStop = random.chance(0.8);
  const faulty = order.slice(0, promise === 'bounded-delay' ? faults : liarCount);
  const first = { members: range(replicas), observers: [], faults, earlyStop };
  const changes = generateMembers(random, first, options, (members) => keepsPromise(promise, faulty, members));
  const replicaNumbers = replicaCountOf({ replicas, changes });
  const shaky = (promise === 'bounded-delay' ? faulty : range(replicaNumbers)).filter(
    (replicaNumber) => !liars.includes(replicaNumber),
  );
  const liarStyle =
    liarCount > 0 && !liarsLead && random.chance(0.25)
      ? random.pick(['twins', 'twins', 'twins', 'mutes'] as const)
      : 'schemers';
  const clients = random.between(2, 3);
  const shortStormMs = random.between(15, 45) * DELTA_MS;

  const generator = new FaultGenerator(random, { replicas: replicaNumbers, clients, stormMs: shortStormMs }, shaky);
  const events = range(random.between(0, 7)).map(() => generator.any());
  if (promise === 'none' && shaky.length > 0) events.push(generator.lateness());
  if (liarStyle === 'twins')
    events.push(...range(random.between(1, 4)).map((index) => generator.regrouping(index === 0)));
  const syncMs = random.pick([0, 0, 5, 20]);
  const latency = random.pick(['low', 'edge', 'mixed', 'mixed'] as const);
  const isCheckpointDrawn = random.chance(0.12);
  const checkpointBytes = (options.checkpoints ?? isCheckpointDrawn) ? random.pick([256, 256, 2048]) : undefined;
  // Long enough for the log to be pruned while a replica is away.
  const stormMs = shortStormMs + (checkpointBytes ? 20 * DELTA_MS : 0);
  const snapshotFaults = new FaultGenerator(random, { replicas: replicaNumbers, clients, stormMs }, shaky);
  // A replica that is wrong unawares, or cannot serve the snapshot that it attested, counts as one of the t.
  if (checkpointBytes) events.push(...snapshotFaults.needSnapshot(liarCount < faults && changes.length === 0));
  return {
    ...{ replicas, faults, promise, earlyStop, liars, shaky, changes, liarStyle, clients, stormMs },
    ...{ syncMs, latency, checkpointBytes },
    callsPerClient: random.pick(CALLS_PER_CLIENT.slice(checkpointBytes ? -2 : 0)),
    events: events.sort((a, b) => a.atMs - b.atMs),
  };
}

function generateMembers(
  random: SeededRandom,
  first: EpochMembers,
  { changes }: BaseOptions,
  isSound: (members: EpochMembers) => boolean,
): EpochMembers[] {
  if (changes === 'growth') return planGrowth(random, first);
  if (changes === 'none' || (changes === undefined && !random.chance(0.1))) return [];
  return planChanges(random, first, isSound);
}
