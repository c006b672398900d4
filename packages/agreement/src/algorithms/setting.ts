import { AgreementError, requireInteger } from '../errors.js';
import type { Graph } from '../graph/graph.js';
import { DEFAULT_MAX_MESSAGES, MAX_PROCESSORS } from '../limits.js';
import { canonicalText, type Encode } from '../values.js';

export interface ProtocolOptions {
  readonly n: number;
  /** The most processors that may be faulty: Lamport's m, the lecture note's f. */
  readonly t: number;
  /** Allows parameters outside the algorithm's bounds, to watch it fail. */
  readonly unsafe?: boolean;
  /** A protocol that would send more is refused. Two million unless set. */
  readonly maxMessages?: number;
}

export interface BroadcastOptions<Value> extends ProtocolOptions {
  /** Processor 0 unless set. */
  readonly sender?: number;
  /** Needed only for values that are not plain data. */
  readonly encode?: Encode<Value>;
}

/** Checked options, with the defaults filled in. */
export interface Setting<Value> extends Required<BroadcastOptions<Value>> {
  readonly name: string;
}

export function settle<Value>(name: string, options: BroadcastOptions<Value>): Setting<Value> {
  const { n, t, sender = 0, unsafe = false, encode = canonicalText, maxMessages = DEFAULT_MAX_MESSAGES } = options;
  requireInteger('n', n, 2, MAX_PROCESSORS);
  requireInteger('t', t, 0, MAX_PROCESSORS);
  requireInteger('the sender', sender, 0, n - 1);
  requireInteger('the message limit', maxMessages, 1, Number.MAX_SAFE_INTEGER);
  if (t >= n) throw new AgreementError('INVALID_ARGUMENT', `n > t is needed, but n = ${n} and t = ${t}; lower t`);
  return { name, n, t, sender, unsafe, encode, maxMessages };
}

type Subject = Pick<Setting<unknown>, 'name' | 'n' | 't' | 'unsafe'>;

export function requireBound({ name, unsafe }: Subject, holds: boolean, bound: string): void {
  if (!holds && !unsafe) throw new AgreementError('OUT_OF_BOUNDS', `${name} needs ${bound}`);
}

/** The bound n > kt. */
export function requireRatio(subject: Subject, k: number): void {
  const { n, t } = subject;
  requireBound(subject, n > k * t, `n > ${k}t, but n = ${n} and t = ${t}; raise n to ${k * t + 1} or lower t`);
}

export function requireGraphSize({ n }: Subject, graph: Graph): void {
  if (graph.n !== n) throw new AgreementError('INVALID_ARGUMENT', `the graph must have n = ${n} nodes, not ${graph.n}`);
}

/** Checks the arguments of a broadcast's `start`. Returns the input if it counts, which only the sender's does. */
export function senderInput<Value>(setting: Setting<Value>, id: number, input: Value | undefined): Value | undefined {
  requireInteger('a processor', id, 0, setting.n - 1);
  if (id !== setting.sender) return undefined;
  if (input === undefined) throw new AgreementError('INVALID_ARGUMENT', 'the sender needs a value; pass it to start');
  setting.encode(input);
  return input;
}

/** Whether a path that came in `phase` has that many different processors, from the sender to the one it came from. */
export function isTimelyPath(
  { n, sender }: Pick<Setting<unknown>, 'n' | 'sender'>,
  path: readonly number[],
  from: number,
  phase: number,
): boolean {
  return (
    Array.isArray(path) &&
    path.length === phase &&
    path[0] === sender &&
    path.at(-1) === from &&
    path.every((id) => Number.isInteger(id) && id >= 0 && id < n) &&
    new Set(path).size === phase
  );
}
