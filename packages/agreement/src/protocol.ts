import type { Verdict } from './dolev-strong.js';
import type { Graph } from './graph/graph.js';

export interface Outgoing<Message> {
  readonly to: number;
  readonly message: Message;
}

/** The network guarantees that `from` is true. Nothing in the message itself can be trusted. */
export interface Incoming<Message> {
  readonly from: number;
  readonly message: Message;
}

/** One processor's state machine. In each phase, counted from 1, all processors send and then all receive. */
export interface Processor<Message, Decision> {
  /** Changes no state. */
  send(phase: number): readonly Outgoing<Message>[];
  /** Call it once a phase, even if nothing came. Messages that break the algorithm's rules are ignored. */
  receive(phase: number, inbox: readonly Incoming<Message>[]): void;
  /** Final after the last phase. */
  decide(): Decision;
}

/** An algorithm with its parameters fixed. Processors are numbered from 0 to n-1. */
export interface Protocol<Input, Message, Decision> {
  readonly n: number;
  /** The most processors that may be faulty. */
  readonly t: number;
  readonly phases: number;
  readonly graph: Graph;
  /** At most this many messages are sent when all processors are correct. */
  readonly messageBound: number;
  start(id: number, input?: Input): Processor<Message, Decision>;
}

/** A protocol in which only the sender has an input. */
export type Broadcast<Value, Message> = Protocol<Value, Message, Verdict<Value>>;

export function toEach<Message>(recipients: readonly number[], message: Message): Outgoing<Message>[] {
  return recipients.map((to) => ({ to, message }));
}

export function verdictOf<Value>(value: Value | undefined): Verdict<Value> {
  return value === undefined ? { type: 'sender-fault' } : { type: 'value', value };
}

export function valueIn<Value>(verdict: Verdict<Value>): Value | undefined {
  return verdict.type === 'value' ? verdict.value : undefined;
}
