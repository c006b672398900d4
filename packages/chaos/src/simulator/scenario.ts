// A run as data: the cluster, who is faulty, and what befalls it when. The seed decides all of it.
import type { Random } from '../random.js';
import { inventChanges, type Lineup } from './lineups.js';

export const DELTA_MS = 100;

/**
 * `bounded-delay`: at most t replicas lie, crash or are late. `any-delay`: anything befalls any replica, and the liars
 * are fewer than n-2t. `none`: t liars and any delay, which no protocol survives unless n > 3t.
 */
export const PROMISES = ['bounded-delay', 'any-delay', 'none'] as const;
export type PromiseName = (typeof PROMISES)[number];

/** From one replica to another. */
export type Route = readonly [from: number, to: number];

export type CrashPoint = 'at once' | 'before a sync ends' | 'as a sync ends' | 'after a sync' | 'after an answer';

/** `silent` passes the checksums, and shows only in a digest or a checkpoint's hash. */
export type DamageKind = 'state' | 'state and snapshots' | 'snapshots' | 'silent';

export type Fault = { readonly atMs: number; readonly forMs: number } & (
  | { readonly type: 'crash'; readonly replicas: readonly number[]; readonly point: CrashPoint }
  | { readonly type: 'pause'; readonly replica: number }
  /** Messages wait until it is over. */
  | { readonly type: 'stall'; readonly routes: readonly Route[] }
  | { readonly type: 'delay'; readonly routes: readonly Route[]; readonly byMs: number }
  /** Links break and lose what was on its way. */
  | { readonly type: 'cut'; readonly routes: readonly Route[] }
  | { readonly type: 'clock jump'; readonly replicas: readonly number[]; readonly byMs: number }
  | { readonly type: 'cut client'; readonly client: number; readonly replicas: readonly number[] }
  | { readonly type: 'damage'; readonly replica: number; readonly kind: DamageKind }
  /** These replicas talk to each liar's second twin, and the others to its first. */
  | { readonly type: 'regroup twins'; readonly withSecond: readonly number[] }
);

export interface Scenario {
  readonly replicas: number;
  readonly faults: number;
  readonly earlyStop: boolean;
  readonly promise: PromiseName;
  readonly liars: readonly number[];
  /** Honest, but open to every other fault. */
  readonly shaky: readonly number[];
  /** The epochs after the first. */
  readonly changes: readonly Lineup[];
  /** Schemers forge what they like. Twins are two honest replicas with one key. Mutes say nothing. */
  readonly liarStyle: 'schemers' | 'twins' | 'mutes';
  readonly syncMs: number;
  readonly latency: 'low' | 'edge' | 'mixed';
  readonly clients: number;
  readonly callsPerClient: number;
  /** So small that checkpoints come every few blocks. Undefined: the default, which no run reaches. */
  readonly checkpointBytes?: number | undefined;
  /** Faults end here. Liars go on. */
  readonly stormMs: number;
  readonly events: readonly Fault[];
}

export interface ScenarioOptions {
  readonly replicas?: number | undefined;
  readonly promise?: PromiseName | undefined;
  /** Every run has checkpoints, and not just some. */
  readonly checkpoints?: boolean | undefined;
  /** Replaces what the seed chose. */
  readonly fixed?: Partial<Scenario> | undefined;
}

const SIZES = [1, 3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 4, 4, 5, 5, 5, 5, 7, 7];
const CRASH_POINTS: CrashPoint[] = [
  'at once',
  'before a sync ends',
  'as a sync ends',
  'after a sync',
  'after an answer',
];
/** Most flaws show within a few blocks, so most runs are short. */
const CALLS_PER_CLIENT = [1, 2, 2, 3, 4, 12];
const CLOCK_JUMPS_MS = [700, 2500, 60_000, 86_400_000];

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

/** The first members, and the newcomers. */
export function seatsIn({ replicas, changes }: Pick<Scenario, 'replicas' | 'changes'>): number {
  return replicas + changes.filter(({ observers }) => observers.length > 0).length;
}

export function inventScenario(random: Random, options: ScenarioOptions): Scenario {
  // Both are drawn even if given, so that the rest of a seed's run does not depend on whether they were.
  const drawn = { replicas: random.pick(SIZES), promise: random.pick<PromiseName>(['bounded-delay', 'any-delay']) };
  const replicas = options.replicas ?? drawn.replicas;
  const promise = options.promise ?? drawn.promise;
  const mostFaults = Math.floor((replicas - 1) / 2);
  const faults = mostFaults > 1 && random.chance(promise === 'any-delay' ? 0.6 : 0.15) ? mostFaults - 1 : mostFaults;
  const mostLiars = promise === 'any-delay' ? Math.min(faults, replicas - 2 * faults - 1) : faults;
  const liarCount = promise === 'none' || random.chance(0.7) ? mostLiars : random.between(0, mostLiars);

  // The first senders, one after another, can do the most harm.
  const order = random.chance(0.6) ? range(replicas) : random.shuffled(range(replicas));
  const liars = order.slice(0, liarCount);
  const earlyStop = random.chance(0.8);
  const faulty = order.slice(0, promise === 'bounded-delay' ? faults : liarCount);
  const keepsPromise = ({ members, faults: t }: Lineup): boolean => {
    const count = members.filter((seat) => faulty.includes(seat)).length;
    return count <= t && (promise === 'bounded-delay' || count < members.length - 2 * t);
  };
  const first = { members: range(replicas), observers: [], faults, earlyStop };
  const changes = random.chance(0.1) ? inventChanges(random, first, keepsPromise) : [];
  const seats = seatsIn({ replicas, changes });
  const shaky = (promise === 'bounded-delay' ? faulty : range(seats)).filter((seat) => !liars.includes(seat));
  const liarStyle =
    liarCount > 0 && random.chance(0.25) ? random.pick(['twins', 'twins', 'twins', 'mutes'] as const) : 'schemers';
  const clients = random.between(2, 3);
  const shortStormMs = random.between(15, 45) * DELTA_MS;

  const inventor = new FaultInventor(random, { replicas: seats, clients, stormMs: shortStormMs }, shaky);
  const events = range(random.between(0, 7)).map(() => inventor.any());
  if (promise === 'none' && shaky.length > 0) events.push(inventor.lateness());
  if (liarStyle === 'twins')
    events.push(...range(random.between(1, 4)).map((index) => inventor.regrouping(index === 0)));
  const syncMs = random.pick([0, 0, 5, 20]);
  const latency = random.pick(['low', 'edge', 'mixed', 'mixed'] as const);
  const checkpointBytes = random.chance(0.12) || options.checkpoints ? random.pick([256, 256, 2048]) : undefined;
  // Long enough for the log to be pruned while a replica is away.
  const stormMs = shortStormMs + (checkpointBytes ? 20 * DELTA_MS : 0);
  const spoiler = new FaultInventor(random, { replicas: seats, clients, stormMs }, shaky);
  // A replica that is wrong unawares, or cannot serve the snapshot that it attested, counts as one of the t.
  if (checkpointBytes) events.push(...spoiler.mishaps(liarCount < faults && changes.length === 0));
  return {
    ...{ replicas, faults, promise, earlyStop, liars, shaky, changes, liarStyle, clients, stormMs },
    ...{ syncMs, latency, checkpointBytes },
    callsPerClient: random.pick(CALLS_PER_CLIENT.slice(checkpointBytes ? -2 : 0)),
    events: events.sort((a, b) => a.atMs - b.atMs),
    ...options.fixed,
  };
}

/** Every fault of a replica or link involves a shaky replica, so the others stay good. */
class FaultInventor {
  constructor(
    private readonly random: Random,
    private readonly size: Pick<Scenario, 'replicas' | 'clients' | 'stormMs'>,
    private readonly shaky: readonly number[],
  ) {}

  any(): Fault {
    const { random, shaky } = this;
    const span = this.span();
    const types = ['crash', 'crash', 'crash', 'pause', 'stall', 'stall', 'delay', 'cut', 'clock jump'] as const;
    const type = shaky.length === 0 || random.chance(0.15) ? 'cut client' : random.pick(types);
    switch (type) {
      case 'crash':
        return { type, ...span, replicas: this.oneOrAll(), point: random.pick(CRASH_POINTS) };
      case 'pause':
        return { type, ...span, replica: random.pick(shaky) };
      case 'stall':
      case 'cut':
        return { type, ...span, routes: this.routes() };
      case 'delay':
        return { type, ...span, routes: this.routes(), byMs: random.pick([1, DELTA_MS, 3 * DELTA_MS]) };
      case 'clock jump':
        return { type, ...span, replicas: this.oneOrAll(), byMs: random.pick(CLOCK_JUMPS_MS) * random.pick([1, -1]) };
      case 'cut client':
        return { type, ...span, client: random.between(0, this.size.clients - 1), replicas: this.someReplicas(0.7) };
    }
  }

  /** What makes one replica need a snapshot: a long absence, and damage. */
  mishaps(mayBeFaulty: boolean): Fault[] {
    const { random, size } = this;
    if (this.shaky.length === 0) return [];
    const replica = random.pick(this.shaky);
    const kinds: DamageKind[] = mayBeFaulty ? ['state', 'state and snapshots', 'snapshots', 'silent'] : ['state'];
    const mishaps = range(random.between(0, 2)).map((): Fault => {
      return { type: 'damage', ...this.span(), replica, kind: random.pick(kinds) };
    });
    const atMs = random.between(0, 5 * DELTA_MS);
    const absence = { atMs, forMs: size.stormMs - atMs - random.pick([0, random.between(0, 20 * DELTA_MS)]) };
    if (random.chance(0.7)) mishaps.push({ type: 'crash', ...absence, replicas: [replica], point: 'at once' });
    return mishaps;
  }

  lateness(): Fault {
    return { type: 'delay', atMs: 0, forMs: this.size.stormMs, routes: this.routes(), byMs: 5 * DELTA_MS };
  }

  regrouping(isFirst: boolean): Fault {
    return {
      type: 'regroup twins',
      atMs: isFirst ? 0 : this.span().atMs,
      forMs: 0,
      withSecond: this.someReplicas(0.5),
    };
  }

  private span(): { atMs: number; forMs: number } {
    const { random, size } = this;
    const atMs = random.between(3 * DELTA_MS, size.stormMs - 1);
    const longestMs = random.pick([10, 2 * DELTA_MS, 10 * DELTA_MS, size.stormMs]);
    return { atMs, forMs: Math.min(random.between(1, longestMs), size.stormMs - atMs) };
  }

  private oneOrAll(): readonly number[] {
    return this.random.chance(0.35) ? this.shaky : [this.random.pick(this.shaky)];
  }

  private someReplicas(share: number): number[] {
    return range(this.size.replicas).filter(() => this.random.chance(share));
  }

  /** Between a group of shaky replicas and all or some of the rest, in one direction or in both. */
  private routes(): Route[] {
    const { random } = this;
    const group = random.shuffled(this.shaky).slice(0, random.between(1, Math.ceil(this.shaky.length / 2)));
    const rest = this.someReplicas(random.pick([1, 1, 0.5])).filter((replica) => !group.includes(replica));
    const outward = group.flatMap((inside) => rest.map((outside): Route => [inside, outside]));
    const inward = outward.map(([inside, outside]): Route => [outside, inside]);
    return random.pick([outward, inward, [...outward, ...inward], [...outward, ...inward]]);
  }
}
