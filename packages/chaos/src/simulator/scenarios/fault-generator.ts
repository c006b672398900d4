import type { SeededRandom } from '../../seeded-random.js';
import {
  type CrashPoint,
  type DamageKind,
  DELTA_MS,
  type Fault,
  type Route,
  range,
  type Scenario,
} from './scenario.js';

const CRASH_POINTS: CrashPoint[] = [
  'at once',
  'before a sync ends',
  'as a sync ends',
  'after a sync',
  'after an answer',
];
const CLOCK_JUMPS_MS = [700, 2500, 60_000, 86_400_000];

/** Every fault of a replica or link involves a shaky replica, so the others stay good. */
export class FaultGenerator {
  constructor(
    private readonly random: SeededRandom,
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
        return { type, ...span, replica: random.pick(shaky), isAsleep: random.chance(0.3) };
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
  needSnapshot(mayBeFaulty: boolean): Fault[] {
    const { random, size } = this;
    if (this.shaky.length === 0) return [];
    const replica = random.pick(this.shaky);
    const kinds: DamageKind[] = mayBeFaulty ? ['state', 'state and snapshots', 'snapshots', 'silent'] : ['state'];
    const needSnapshot = range(random.between(0, 2)).map((): Fault => {
      return { type: 'damage', ...this.span(), replica, kind: random.pick(kinds) };
    });
    const atMs = random.between(0, 5 * DELTA_MS);
    const absence = { atMs, forMs: size.stormMs - atMs - random.pick([0, random.between(0, 20 * DELTA_MS)]) };
    if (random.chance(0.7)) needSnapshot.push({ type: 'crash', ...absence, replicas: [replica], point: 'at once' });
    return needSnapshot;
  }

  /** What makes a replica run its log again, late in the storm. */
  replay(): Fault[] {
    const { random, size } = this;
    if (this.shaky.length === 0) return [];
    const span = { atMs: random.between(size.stormMs >> 1, size.stormMs - DELTA_MS), forMs: 10 };
    return random.chance(0.6)
      ? [{ type: 'damage', ...span, replica: random.pick(this.shaky), kind: 'state' }]
      : [{ type: 'crash', ...span, replicas: this.oneOrAll(), point: 'after an answer' }];
  }

  /** Of any replica's wall clock, since at feature version 2 that is no fault. */
  clockJump(): Fault {
    const byMs = this.random.pick(CLOCK_JUMPS_MS) * this.random.pick([1, -1]);
    return { type: 'clock jump', ...this.span(), replicas: this.someReplicas(0.5), byMs };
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
  routes(): Route[] {
    const { random } = this;
    const group = random.shuffled(this.shaky).slice(0, random.between(1, Math.ceil(this.shaky.length / 2)));
    const rest = this.someReplicas(random.pick([1, 1, 0.5])).filter((replica) => !group.includes(replica));
    const outward = group.flatMap((inside) => rest.map((outside): Route => [inside, outside]));
    const inward = outward.map(([inside, outside]): Route => [outside, inside]);
    return random.pick([outward, inward, [...outward, ...inward], [...outward, ...inward]]);
  }
}
