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
  /** A protocol that would send more messages than this is refused. The default is two million. */
  readonly maxMessages?: number;
}

export interface BroadcastOptions<Value> extends ProtocolOptions {
  /** The default is processor 0. */
  readonly sender?: number;
  /** Needed only for values that are not plain data. */
  readonly encode?: Encode<Value>;
}

/** Checked options, with the defaults filled in. */
export interface Config<Value> extends Required<BroadcastOptions<Value>> {
  readonly name: string;
}

export function resolveConfig<Value>(name: string, options: BroadcastOptions<Value>): Config<Value> {
  const { n, t, sender = 0, unsafe = false, encode = canonicalText, maxMessages = DEFAULT_MAX_MESSAGES } = options;
  requireInteger('n', n, 2, MAX_PROCESSORS);
  requireInteger('t', t, 0, MAX_PROCESSORS);
  requireInteger('the sender', sender, 0, n - 1);
  requireInteger('the message limit', maxMessages, 1, Number.MAX_SAFE_INTEGER);
  if (t >= n) throw new AgreementError('INVALID_ARGUMENT', `n > t is needed, but n = ${n} and t = ${t}; lower t`);
  return { name, n, t, sender, unsafe, encode, maxMessages };
}

type BoundsConfig = Pick<Config<unknown>, 'name' | 'n' | 't' | 'unsafe'>;

export function requireBound({ name, unsafe }: BoundsConfig, holds: boolean, bound: string): void {
  if (!holds && !unsafe) throw new AgreementError('OUT_OF_BOUNDS', `${name} needs ${bound}`);
}

/** Requires the bound n > kt. */
export function requireRatio(config: BoundsConfig, k: number): void {
  const { n, t } = config;
  requireBound(config, n > k * t, `n > ${k}t, but n = ${n} and t = ${t}; raise n to ${k * t + 1} or lower t`);
}

export function requireGraphSize({ n }: BoundsConfig, graph: Graph): void {
  if (graph.n !== n) throw new AgreementError('INVALID_ARGUMENT', `the graph must have n = ${n} nodes, not ${graph.n}`);
}

/** Checks the arguments of a broadcast's `start`. Returns the input if it counts, which only the sender's does. */
export function senderInput<Value>(config: Config<Value>, id: number, input: Value | undefined): Value | undefined {
  requireInteger('a processor', id, 0, config.n - 1);
  if (id !== config.sender) return undefined;
  if (input === undefined) throw new AgreementError('INVALID_ARGUMENT', 'the sender needs a value; pass it to start');
  config.encode(input);
  return input;
}

/** Whether a path received in phase k lists k different processors, from the sender to the one that it came from. */
export function isValidPath(
  { n, sender }: Pick<Config<unknown>, 'n' | 'sender'>,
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
