import { AgreementError } from '../errors.js';
import { range } from '../graph/graph.js';
import { DEFAULT_MAX_MESSAGES, requireMessageLimit } from '../limits.js';
import type { Incoming, Outgoing, Protocol } from '../protocol.js';

export interface Envelope<Message> extends Incoming<Message>, Outgoing<Message> {}

/** Controls all the traitors. It sees every message of a phase before it sends its own. */
export interface Adversary<Message> {
  readonly traitors: readonly number[];
  /** `loyal` is what the correct processors send in this phase, and `honest` what the traitors should send. */
  act(
    phase: number,
    loyal: readonly Envelope<Message>[],
    honest: readonly Envelope<Message>[],
  ): readonly Envelope<Message>[];
}

export interface Simulation<Message, Decision> {
  /** The decision of each correct processor. */
  readonly decisions: ReadonlyMap<number, Decision>;
  /** The messages of each phase. */
  readonly transcript: readonly (readonly Envelope<Message>[])[];
}

/** Traitors raise the traffic above a protocol's bound, so a run may exceed the message limit by this factor. */
const TRAITOR_ALLOWANCE = 2;

/** Runs all processors in lock step. `inputs` is indexed by processor; a broadcast needs only its sender's. */
export function simulate<Input, Message, Decision>(
  protocol: Protocol<Input, Message, Decision>,
  inputs: readonly (Input | undefined)[],
  adversary: Adversary<Message> = { traitors: [], act: () => [] },
  maxMessages = DEFAULT_MAX_MESSAGES,
): Simulation<Message, Decision> {
  const traitors = new Set(adversary.traitors);
  const processors = range(protocol.n).map((id) => protocol.start(id, inputs[id]));
  const transcript: Envelope<Message>[][] = [];
  const limit = TRAITOR_ALLOWANCE * Math.max(protocol.messageBound, maxMessages);
  let total = 0;
  for (let phase = 1; phase <= protocol.phases; phase++) {
    const due = processors.flatMap((processor, from) =>
      processor.send(phase).map(({ to, message }) => ({ from, to, message })),
    );
    const loyal = due.filter(({ from }) => !traitors.has(from));
    const honest = due.filter(({ from }) => traitors.has(from));
    const lies = adversary.act(phase, loyal, honest);
    if (lies.some(({ from }) => !traitors.has(from))) {
      const problem = 'an adversary cannot send as a correct processor; send as a traitor';
      throw new AgreementError('INVALID_ARGUMENT', problem);
    }
    const sent = [...lies, ...loyal].filter(({ from, to }) => protocol.graph.hasEdge(from, to));
    total += sent.length;
    requireMessageLimit(`by phase ${phase}, this run and its traitors`, total, limit);
    transcript.push(sent);
    const inboxes = processors.map((): Envelope<Message>[] => []);
    for (const envelope of sent) inboxes[envelope.to]?.push(envelope);
    for (const [id, processor] of processors.entries()) processor.receive(phase, inboxes[id] ?? []);
  }
  const correct = [...processors.entries()].filter(([id]) => !traitors.has(id));
  return { decisions: new Map(correct.map(([id, processor]) => [id, processor.decide()])), transcript };
}
