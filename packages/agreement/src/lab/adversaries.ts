import { type Graph, range } from '../graph/graph.js';
import type { Lie, MessageModel, Slot } from './message-models/message-model.js';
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

export interface AdversaryContext<Message> {
  readonly graph: Graph;
  readonly phases: number;
  readonly traitors: readonly number[];
  readonly model: MessageModel<Message>;
  readonly random: LabRandom;
}

/** The traitors share this limit, because each different chain costs signatures. */
const CHAINS_PER_VALUE = 24;
const FORGERIES_PER_EDGE = 2;

/** Picks t traitors at random. Some adversaries need the sender among them, and one needs it correct. */
export function drawTraitors(name: AdversaryName, n: number, t: number, random: LabRandom): number[] {
  if (name === 'none' || t === 0) return [];
  const hasSender = name === 'equivocate' || name === 'late' || (name !== 'contradict' && random.coin());
  // Relays and active processors have the low numbers and can do most harm, so half of the draws use only those.
  const pool = range(random.coin() ? Math.min(n, 2 * t + 1) : n).slice(1);
  return [...(hasSender ? [0] : []), ...random.shuffled(pool)].slice(0, t).sort((a, b) => a - b);
}

export function createAdversary<Message>(name: AdversaryName, context: AdversaryContext<Message>): Adversary<Message> {
  const knowledge = new TraitorKnowledge(context);
  const strategy = STRATEGIES[name](knowledge);
  return {
    traitors: context.traitors,
    act(phase, loyal, honest) {
      const lies = strategy(phase, honest);
      knowledge.overhear(loyal);
      return lies;
    },
  };
}

/** What the traitors know between them. */
class TraitorKnowledge<Message> {
  readonly overheard: Message[] = [];
  readonly correct: readonly number[];

  constructor(readonly context: AdversaryContext<Message>) {
    this.correct = range(context.graph.n).filter((id) => !context.traitors.includes(id));
  }

  overhear(loyal: readonly Envelope<Message>[]): void {
    for (const message of new Set(loyal.map((envelope) => envelope.message))) this.overheard.push(message);
  }

  correctNeighborsOf(traitor: number): number[] {
    return this.correct.filter((id) => this.context.graph.hasEdge(traitor, id));
  }

  /** Goes through every slot of every traitor, and returns the lies that `choose` picks. */
  lies(phase: number, choose: (slot: Slot<Message>, to: number) => Lie<Message> | undefined): Envelope<Message>[] {
    const { traitors, model } = this.context;
    const maxAlternatives = Math.ceil(CHAINS_PER_VALUE / traitors.length);
    return traitors.flatMap((from) => {
      const slotsFor = model.slots({ phase, from, traitors, overheard: this.overheard, maxAlternatives });
      return this.correctNeighborsOf(from).flatMap((to) =>
        slotsFor(to).flatMap((slot) => {
          const lie = choose(slot, to);
          return lie ? [{ from, to, message: lie.make() }] : [];
        }),
      );
    });
  }
}

type Strategy = <Message>(
  knowledge: TraitorKnowledge<Message>,
) => (phase: number, honest: readonly Envelope<Message>[]) => readonly Envelope<Message>[];

function lieForSecondValue<Message>(slot: Slot<Message>): Lie<Message> | undefined {
  return slot.find(({ valueIndex = 1 }) => valueIndex === 1);
}

const STRATEGIES: Record<AdversaryName, Strategy> = {
  none: () => (_, honest) => honest,
  silent: () => () => [],
  crash({ context: { traitors, phases, random } }) {
    const lastPhase = new Map(traitors.map((id) => [id, 1 + random.below(phases)]));
    return (phase, honest) =>
      honest.filter(
        ({ from }) => phase < (lastPhase.get(from) ?? 0) || (phase === lastPhase.get(from) && random.coin()),
      );
  },
  equivocate(knowledge) {
    const order = knowledge.context.random.shuffled(knowledge.correct);
    const valueFor = new Map(order.map((id, index) => [id, index % 2]));
    return (phase) =>
      knowledge.lies(phase, (slot, to) => slot.find((lie) => (lie.valueIndex ?? 0) === valueFor.get(to)));
  },
  contradict: (knowledge) => (phase) => knowledge.lies(phase, lieForSecondValue),
  late(knowledge) {
    const { traitors, phases, random } = knowledge.context;
    // A chain of traitors alone can be no longer than this.
    const lastChance = Math.min(traitors.length, phases);
    const victim = random.pick(knowledge.correctNeighborsOf(traitors.at(-1) ?? 0));
    return (phase, honest) => {
      if (phase !== lastChance) return honest;
      const lies = knowledge.lies(phase, (slot, to) => (to === victim ? lieForSecondValue(slot) : undefined));
      return [...lies, ...honest];
    };
  },
  random(knowledge) {
    const { random } = knowledge.context;
    // A few lies can split processors that many lies would unite, so runs differ in how many lies are sent.
    const sparseness = 1 + random.below(8);
    return (phase) => knowledge.lies(phase, (slot) => (random.below(sparseness) === 0 ? random.pick(slot) : undefined));
  },
  forge(knowledge) {
    const { traitors, model, random } = knowledge.context;
    return (_, honest) => {
      const replays = traitors.flatMap((from) =>
        knowledge.correctNeighborsOf(from).flatMap((to) =>
          range(FORGERIES_PER_EDGE).flatMap(() => {
            const message = random.pick(knowledge.overheard);
            return message === undefined ? [] : [{ from, to, message }];
          }),
        ),
      );
      const genuine = [...replays, ...honest];
      return [...genuine.map((envelope) => ({ ...envelope, message: model.tamper(envelope.message) })), ...genuine];
    };
  },
};
