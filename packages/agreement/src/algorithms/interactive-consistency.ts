import type { Choice } from '../choice.js';
import { AgreementError, requireInteger } from '../errors.js';
import { Graph, range } from '../graph/graph.js';
import { requireMessageLimit } from '../limits.js';
import { type Broadcast, type Incoming, type Processor, type Protocol, valueIn } from '../protocol.js';
import { type ProtocolOptions, requireRatio } from './config.js';

/** A message of the broadcast whose sender is `sender`. */
export interface VectorMessage<Message> {
  readonly sender: number;
  readonly message: Message;
}

/** Each processor's value, or `undefined` for one found faulty. */
export type Vector<Value> = readonly (Value | undefined)[];

/** Makes the same kind of broadcast for each sender. */
export type BroadcastFrom<Value, Message> = (sender: number) => Broadcast<Value, Message>;

export type VectorOptions = Pick<ProtocolOptions, 'unsafe' | 'maxMessages'>;

/** All broadcast at once. The correct processors get the same vector, with each one's input in its place. */
export function interactiveConsistency<Value, Message>(
  broadcastFrom: BroadcastFrom<Value, Message>,
  options: VectorOptions = {},
): Protocol<Value, VectorMessage<Message>, Vector<Value>> {
  return decideOnVector(broadcastFrom, options, (vector) => vector);
}

/**
 * Interactive consistency, then one choice from the vector. With n > 2t, the median lies within the range of the
 * correct inputs, and the majority is their value if they all have the same.
 */
export function consensus<Value, Message>(
  broadcastFrom: BroadcastFrom<Value, Message>,
  choose: Choice<Value>,
  options: VectorOptions = {},
): Protocol<Value, VectorMessage<Message>, Value | undefined> {
  const protocol = decideOnVector(broadcastFrom, options, choose);
  requireRatio({ name: 'a majority or median', n: protocol.n, t: protocol.t, unsafe: options.unsafe ?? false }, 2);
  return protocol;
}

/** All commit or all abort. They commit only if every processor voted `true`, so a faulty one can force an abort. */
export function commitVote<Message>(
  broadcastFrom: BroadcastFrom<boolean, Message>,
  options: VectorOptions = {},
): Protocol<boolean, VectorMessage<Message>, 'commit' | 'abort'> {
  return decideOnVector(broadcastFrom, options, (votes) => (votes.every((vote) => vote === true) ? 'commit' : 'abort'));
}

function decideOnVector<Value, Message, Decision>(
  broadcastFrom: BroadcastFrom<Value, Message>,
  { maxMessages }: VectorOptions,
  conclude: (vector: Vector<Value>) => Decision,
): Protocol<Value, VectorMessage<Message>, Decision> {
  const first = broadcastFrom(0);
  const { n, t } = first;
  requireMessageLimit('interactive consistency', n * first.messageBound, maxMessages);
  const broadcasts = range(n).map((sender) => (sender === 0 ? first : broadcastFrom(sender)));
  if (broadcasts.some((broadcast) => broadcast.n !== n || broadcast.t !== t)) {
    throw new AgreementError('INVALID_ARGUMENT', 'the broadcasts differ in n or t; vary only their sender');
  }
  return {
    n,
    t,
    phases: Math.max(...broadcasts.map((broadcast) => broadcast.phases)),
    graph: Graph.where(n, (a, b) => broadcasts.some((broadcast) => broadcast.graph.hasEdge(a, b))),
    messageBound: broadcasts.reduce((sum, broadcast) => sum + broadcast.messageBound, 0),
    start(id, input) {
      requireInteger('a processor', id, 0, n - 1);
      return sideBySide(broadcasts, id, input, conclude);
    },
  };
}

function sideBySide<Value, Message, Decision>(
  broadcasts: readonly Broadcast<Value, Message>[],
  id: number,
  input: Value | undefined,
  conclude: (vector: Vector<Value>) => Decision,
): Processor<VectorMessage<Message>, Decision> {
  const parts = broadcasts.map((broadcast, sender) => ({
    sender,
    phases: broadcast.phases,
    processor: broadcast.start(id, sender === id ? input : undefined),
  }));
  const running = (phase: number): typeof parts => parts.filter((part) => phase <= part.phases);
  return {
    send: (phase) =>
      running(phase).flatMap(({ sender, processor }) =>
        processor.send(phase).map(({ to, message }) => ({ to, message: { sender, message } })),
      ),
    receive(phase, inbox) {
      const inboxes = new Map(parts.map(({ sender }): [number, Incoming<Message>[]] => [sender, []]));
      for (const { from, message } of inbox) inboxes.get(message?.sender)?.push({ from, message: message.message });
      for (const { sender, processor } of running(phase)) processor.receive(phase, inboxes.get(sender) ?? []);
    },
    decide: () => conclude(parts.map(({ processor }) => valueIn(processor.decide()))),
  };
}
