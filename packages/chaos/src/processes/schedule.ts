// Which faults strike whom, drawn from a seed, and kept within what the protocol promises to survive.
import type { SeededRandom } from '../seeded-random.js';
import type { Endpoint, Impairment } from './proxy-network.js';

export const FAULT_KINDS = [
  'kill',
  'kill-all',
  'pause',
  'partition',
  'one-way',
  'delay',
  'lose-replies',
  'client-flood',
] as const;
export type FaultKind = (typeof FAULT_KINDS)[number];

export type PromiseName = 'any-delay' | 'bounded-delay';

export interface Shape {
  readonly replicas: number;
  readonly faults: number;
  /** They are the first replicas, so that one of them is the first sender. */
  readonly liars: number;
}

export interface Fault {
  readonly kind: FaultKind;
  readonly victims: readonly number[];
  readonly impairments: readonly Impairment[];
  readonly description: string;
  readonly calmBeforeMs: number;
  readonly lastsMs: number;
}

export function promiseOf({ replicas, faults, liars }: Shape): PromiseName {
  return liars < replicas - 2 * faults ? 'any-delay' : 'bounded-delay';
}

const BETWEEN_REPLICAS: readonly FaultKind[] = ['partition', 'one-way', 'delay'];

/** Those of `kinds` that this cluster can be put through. */
export function possibleKinds(shape: Shape, kinds: readonly FaultKind[]): FaultKind[] {
  return kinds.filter((kind) => {
    if (kind === 'kill-all') return promiseOf(shape) === 'any-delay';
    return shape.replicas > 1 || !BETWEEN_REPLICAS.includes(kind);
  });
}

/** Every kind comes once before any comes again, so a short run meets as many as it can. */
export function* faultsOf(
  random: SeededRandom,
  shape: Shape,
  kinds: readonly FaultKind[],
  deltaMs: number,
): Generator<Fault, void> {
  while (kinds.length > 0) for (const kind of random.shuffled(kinds)) yield draw(random, shape, kind, deltaMs);
}

function draw(random: SeededRandom, shape: Shape, kind: FaultKind, deltaMs: number): Fault {
  const { replicas, faults } = shape;
  const all = Array.from({ length: replicas }, (_, index) => index);
  // Under the first promise the same t replicas bear every fault, since one that is catching up still counts as late.
  const exposed = promiseOf(shape) === 'any-delay' ? all : all.slice(0, faults);
  const count = random.chance(0.6) ? 1 : random.between(1, Math.max(1, Math.min(exposed.length, replicas - 1)));
  const some = random.shuffled(exposed).slice(0, count);
  const victims =
    kind === 'kill-all' || kind === 'lose-replies' || kind === 'client-flood' ? all : some.sort((a, b) => a - b);
  const others = all.filter((index) => !victims.includes(index));
  const times = { calmBeforeMs: deltaMs * random.between(0, 25), lastsMs: deltaMs * random.between(2, 35) };
  const impairments = impairmentsOf(random, kind, victims, others, deltaMs);
  const detail = impairments.map(describe).join('; ') || (victims === all ? '' : names(victims));
  return { kind, victims, impairments, description: detail ? `${kind}: ${detail}` : kind, ...times };
}

function impairmentsOf(
  random: SeededRandom,
  kind: FaultKind,
  victims: readonly number[],
  others: readonly number[],
  deltaMs: number,
): Impairment[] {
  if (kind === 'lose-replies') return [{ from: victims, to: ['clients'], effect: 'stall' }];
  if (!BETWEEN_REPLICAS.includes(kind)) return [];
  const nearDelta = { delayMs: random.between(Math.floor(deltaMs / 2), 3 * deltaMs) };
  const effect = kind === 'delay' ? nearDelta : random.pick(['stall', 'reset'] as const);
  // Now and then some of the others still reach both sides.
  const far = random.chance(0.25) ? [random.pick(others)] : others;
  const ways: Impairment[] = [
    { from: victims, to: far, effect },
    { from: far, to: victims, effect },
  ];
  return kind === 'one-way' ? [random.pick(ways)] : ways;
}

const names = (endpoints: readonly Endpoint[]): string =>
  endpoints.map((endpoint) => (endpoint === 'clients' ? endpoint : `replica-${endpoint}`)).join(', ');

function describe({ from, to, effect }: Impairment): string {
  return `${typeof effect === 'string' ? effect : `${effect.delayMs} ms`} from ${names(from)} to ${names(to)}`;
}
