// Exhaustive search of the traitors' choices. Executions that leave all correct processors in the same states are
// merged, which is what makes billions of them affordable.
import { range } from '../../src/graph/graph.js';
import type { Incoming, Outgoing, Processor, Protocol } from '../../src/index.js';
import { getOrCompute } from '../../src/lab/keys.js';
import type { MessageModel } from '../../src/lab/message-models/message-model.js';

export interface Search<Input, Message, Decision> {
  readonly protocol: Protocol<Input, Message, Decision>;
  readonly model: Pick<MessageModel<Message>, 'slots'>;
  readonly inputs: readonly Input[];
  readonly traitors: readonly number[];
}

export interface Findings<Decision> {
  readonly executions: bigint;
  /** Each different way in which the correct processors can end. */
  readonly outcomes: readonly ReadonlyMap<number, Decision>[];
}

/** One processor's state, with a history that leads to it. */
interface Local<Message, Decision> {
  readonly id: number;
  readonly key: number;
  readonly history: readonly (readonly Incoming<Message>[])[];
  readonly outbox: readonly Outgoing<Message>[];
  readonly decision: Decision;
}

interface World<Message, Decision> {
  readonly locals: readonly Local<Message, Decision>[];
  readonly overheard: readonly Message[];
  executions: bigint;
}

const CONSTANT_FIELDS = new Set(['config', 'options', 'signatures']);

/** A state as text. Signatures are left out, since the value and the signers determine them. */
function fingerprint(state: unknown): string {
  return JSON.stringify(state, (field, value: unknown) => {
    if (CONSTANT_FIELDS.has(field)) return undefined;
    return value instanceof Map || value instanceof Set ? Array.from(value, fingerprint).sort() : value;
  });
}

export function product<Item>(choices: readonly (readonly Item[])[]): Item[][] {
  return choices.reduce<Item[][]>((rows, items) => rows.flatMap((row) => items.map((item) => [...row, item])), [[]]);
}

export function subsets(n: number, most: number): number[][] {
  const all = product(range(n).map((id) => [[], [id]])).map((parts) => parts.flat());
  return all.filter((subset) => subset.length <= most);
}

export function search<Input, Message, Decision>(task: Search<Input, Message, Decision>): Findings<Decision> {
  const { protocol, model, inputs, traitors } = task;
  type State = Local<Message, Decision>;
  const keys = new Map<string, number>();
  const keyOf = (state: unknown): number => getOrCompute(keys, fingerprint(state), () => keys.size);

  function replay(id: number, history: State['history']): State {
    const processor: Processor<Message, Decision> = protocol.start(id, inputs[id]);
    for (const [index, inbox] of history.entries()) processor.receive(index + 1, inbox);
    const isOver = history.length === protocol.phases;
    const decision = processor.decide();
    const outbox = isOver ? [] : processor.send(history.length + 1);
    return { id, key: keyOf(isOver ? decision : processor), history, outbox, decision };
  }

  /** Everything that the traitors can put into one processor's inbox. */
  function injections(phase: number, to: number, overheard: readonly Message[]): Incoming<Message>[][] {
    const slots = traitors
      .filter((from) => protocol.graph.hasEdge(from, to))
      .flatMap((from) => {
        const slotsFor = model.slots({ phase, from, traitors, overheard, maxAlternatives: Infinity });
        return slotsFor(to).map((slot) => [[], ...slot.map((lie) => [{ from, message: lie.make() }])]);
      });
    return product(slots).map((parts) => parts.flat());
  }

  function successors(local: State, loyal: Incoming<Message>[], overheard: readonly Message[]): [State, bigint][] {
    const found = new Map<number, [State, bigint]>();
    for (const lies of injections(local.history.length + 1, local.id, overheard)) {
      const next = replay(local.id, [...local.history, [...lies, ...loyal]]);
      getOrCompute(found, next.key, (): [State, bigint] => [next, 0n])[1]++;
    }
    return [...found.values()];
  }

  function advance(worlds: readonly World<Message, Decision>[], isLast: boolean): World<Message, Decision>[] {
    const merged = new Map<string, World<Message, Decision>>();
    const memo = new Map<string, [State, bigint][]>();
    for (const world of worlds) {
      const sent = world.locals.flatMap(({ id, outbox }) => outbox.map((outgoing) => ({ from: id, ...outgoing })));
      const known = keyOf(new Set(world.overheard));
      const options = world.locals.map((local) => {
        const loyal = sent.filter(({ to }) => to === local.id);
        const situation = `${local.id} ${local.key} ${keyOf(loyal)} ${known}`;
        return getOrCompute(memo, situation, () => successors(local, loyal, world.overheard));
      });
      const overheard = isLast ? [] : [...world.overheard, ...new Set(sent.map(({ message }) => message))];
      const heard = keyOf(new Set(overheard));
      for (const combination of product(options)) {
        const locals = combination.map(([local]) => local);
        const key = `${heard} ${locals.map((local) => local.key)}`;
        const next = getOrCompute(merged, key, () => ({ locals, overheard, executions: 0n }));
        next.executions += combination.reduce((count, [, ways]) => count * ways, world.executions);
      }
    }
    return [...merged.values()];
  }

  const correct = range(protocol.n).filter((id) => !traitors.includes(id));
  let worlds: World<Message, Decision>[] = [
    { locals: correct.map((id) => replay(id, [])), overheard: [], executions: 1n },
  ];
  for (let phase = 1; phase <= protocol.phases; phase++) worlds = advance(worlds, phase === protocol.phases);
  return {
    executions: worlds.reduce((sum, world) => sum + world.executions, 0n),
    outcomes: worlds.map(({ locals }) => new Map(locals.map(({ id, decision }) => [id, decision]))),
  };
}
