import { type Graph, range } from '../graph/graph.js';
import type { Dialect, Lie, Slot } from './dialects/dialect.js';
import type { LabRandom } from './random.js';
import type { Adversary, Envelope } from './simulate.js';

export const ADVERSARIES = Object.freeze([
  'none',
  'silent',
  'crash',
  'equivocate',
  'contradict',
  'late',
  'random',
  'forge',
] as const);

export type AdversaryName = (typeof ADVERSARIES)[number];

export interface Arena<Message> {
  readonly graph: Graph;
  readonly phases: number;
  readonly traitors: readonly number[];
  readonly dialect: Dialect<Message>;
  readonly random: LabRandom;
}

/** Shared among the traitors, since each different chain costs signatures. */
const CHAINS_PER_VALUE = 24;
const FORGERIES_PER_EDGE = 2;

/** Draws t traitors, the sender among them or not as the adversary needs. */
export function drawTraitors(name: AdversaryName, n: number, t: number, random: LabRandom): number[] {
  if (name === 'none' || t === 0) return [];
  const hasSender = name === 'equivocate' || name === 'late' || (name !== 'contradict' && random.coin());
  // The relays and active processors have the low numbers, and most power to harm.
  const pool = range(random.coin() ? Math.min(n, 2 * t + 1) : n).slice(1);
  return [...(hasSender ? [0] : []), ...random.shuffled(pool)].slice(0, t).sort((a, b) => a - b);
}

export function createAdversary<Message>(name: AdversaryName, arena: Arena<Message>): Adversary<Message> {
  const plot = new TraitorKnowledge(arena);
  const strategy = STRATEGIES[name](plot);
  return {
    traitors: arena.traitors,
    act(phase, loyal, honest) {
      const lies = strategy(phase, honest);
      plot.overhear(loyal);
      return lies;
    },
  };
}

/** What the traitors know between them. */
class TraitorKnowledge<Message> {
  readonly overheard: Message[] = [];
  readonly correct: readonly number[];

  constructor(readonly arena: Arena<Message>) {
    this.correct = range(arena.graph.n).filter((id) => !arena.traitors.includes(id));
  }

  overhear(loyal: readonly Envelope<Message>[]): void {
    for (const message of new Set(loyal.map((envelope) => envelope.message))) this.overheard.push(message);
  }

  victimsOf(traitor: number): number[] {
    return this.correct.filter((id) => this.arena.graph.hasEdge(traitor, id));
  }

  /** Goes through every slot of every traitor, and sends what `choose` picks. */
  tell(phase: number, choose: (slot: Slot<Message>, to: number) => Lie<Message> | undefined): Envelope<Message>[] {
    const { traitors, dialect } = this.arena;
    const breadth = Math.ceil(CHAINS_PER_VALUE / traitors.length);
    return traitors.flatMap((from) => {
      const slotsFor = dialect.slots({ phase, from, traitors, overheard: this.overheard, breadth });
      return this.victimsOf(from).flatMap((to) =>
        slotsFor(to).flatMap((slot) => {
          const lie = choose(slot, to);
          return lie ? [{ from, to, message: lie.make() }] : [];
        }),
      );
    });
  }
}

type Strategy = <Message>(
  plot: TraitorKnowledge<Message>,
) => (phase: number, honest: readonly Envelope<Message>[]) => readonly Envelope<Message>[];

function dissent<Message>(slot: Slot<Message>): Lie<Message> | undefined {
  return slot.find(({ side = 1 }) => side === 1);
}

const STRATEGIES: Record<AdversaryName, Strategy> = {
  none: () => (_, honest) => honest,
  silent: () => () => [],
  crash({ arena: { traitors, phases, random } }) {
    const lastPhase = new Map(traitors.map((id) => [id, 1 + random.below(phases)]));
    return (phase, honest) =>
      honest.filter(
        ({ from }) => phase < (lastPhase.get(from) ?? 0) || (phase === lastPhase.get(from) && random.coin()),
      );
  },
  equivocate(plot) {
    const camps = new Map(plot.arena.random.shuffled(plot.correct).map((id, index) => [id, index % 2]));
    return (phase) => plot.tell(phase, (slot, to) => slot.find(({ side = 0 }) => side === camps.get(to)));
  },
  contradict: (plot) => (phase) => plot.tell(phase, dissent),
  late(plot) {
    const { traitors, phases, random } = plot.arena;
    // A chain of traitors alone can be no longer than this.
    const lastChance = Math.min(traitors.length, phases);
    const victim = random.pick(plot.victimsOf(traitors.at(-1) ?? 0));
    return (phase, honest) => {
      if (phase !== lastChance) return honest;
      return [...plot.tell(phase, (slot, to) => (to === victim ? dissent(slot) : undefined)), ...honest];
    };
  },
  random(plot) {
    const { random } = plot.arena;
    // Sparse lies split processors that a flood would unite, so runs differ in how much is said.
    const sparseness = 1 + random.below(8);
    return (phase) => plot.tell(phase, (slot) => (random.below(sparseness) === 0 ? random.pick(slot) : undefined));
  },
  forge(plot) {
    const { traitors, dialect, random } = plot.arena;
    return (_, honest) => {
      const replays = traitors.flatMap((from) =>
        plot.victimsOf(from).flatMap((to) =>
          range(FORGERIES_PER_EDGE).flatMap(() => {
            const message = random.pick(plot.overheard);
            return message === undefined ? [] : [{ from, to, message }];
          }),
        ),
      );
      const genuine = [...replays, ...honest];
      return [...genuine.map((envelope) => ({ ...envelope, message: dialect.tamper(envelope.message) })), ...genuine];
    };
  },
};
