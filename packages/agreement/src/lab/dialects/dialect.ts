/** A well-formed message that a traitor could send. It is made on demand, since signing is slow. */
export interface Lie<Message> {
  /** Which of the lab's values it speaks for, by index. Missing where there is only one thing to say. */
  readonly side?: number;
  make(): Message;
}

/** Lies of which a receiver heeds only one. A traitor sends one of them, or none. */
export type Slot<Message> = readonly Lie<Message>[];

export interface Turn<Message> {
  readonly phase: number;
  readonly from: number;
  readonly traitors: readonly number[];
  /** All that the correct processors sent in earlier phases, to anyone. */
  readonly overheard: readonly Message[];
  /** The most alternatives wanted in a slot of signed chains, of which there can be factorially many. */
  readonly breadth: number;
}

export interface Description {
  readonly label: string;
  /** The value carried, as text. */
  readonly value: string;
  readonly signatures: number;
  readonly bytes: number;
}

/** What the lab knows of one kind of message. */
export interface Dialect<Message> {
  /** What a traitor can say in this turn, for each receiver. */
  slots(turn: Turn<Message>): (to: number) => readonly Slot<Message>[];
  /** A message that no correct processor would send. */
  tamper(message: Message): Message;
  describe(message: Message): Description;
}

/** Sizes are those of a plain binary layout: two bytes for each number or length, and the value as UTF-8 text. */
export const NUMBER_BYTES = 2;

export function describeValue(value: unknown): { value: string; bytes: number } {
  const text = value === undefined ? '' : String(value);
  return { value: value === undefined ? 'none' : text, bytes: NUMBER_BYTES + Buffer.byteLength(text) };
}

export function otherThan<Value>(values: readonly Value[], value: Value | undefined): Value {
  return values.find((other) => other !== value) ?? (value as Value);
}
