/** A well-formed message that a traitor could send. It is made on demand, since signing is slow. */
export interface Lie<Message> {
  /** The index of the value that the message supports. Missing if the message carries no choice of value. */
  readonly valueIndex?: number;
  make(): Message;
}

/** Alternative lies, of which a receiver would accept only one. A traitor sends one of them, or none. */
export type Slot<Message> = readonly Lie<Message>[];

export interface TraitorTurn<Message> {
  readonly phase: number;
  readonly from: number;
  readonly traitors: readonly number[];
  /** All that the correct processors sent in earlier phases, to anyone. */
  readonly overheard: readonly Message[];
  /** The most alternatives wanted in a slot of signed chains, of which there can be factorially many. */
  readonly maxAlternatives: number;
}

export interface MessageDescription {
  readonly label: string;
  /** The value carried, as text. */
  readonly value: string;
  readonly signatures: number;
  readonly bytes: number;
}

/** Tells the lab how to forge, corrupt and describe the messages of one family of algorithms. */
export interface MessageModel<Message> {
  /** What a traitor can say in this turn, for each receiver. */
  slots(turn: TraitorTurn<Message>): (to: number) => readonly Slot<Message>[];
  /** Alters a message into one that no correct processor would send. */
  tamper(message: Message): Message;
  describe(message: Message): MessageDescription;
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
