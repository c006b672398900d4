import { echo } from '../algorithms/echo.js';
import {
  type BroadcastFrom,
  commitVote,
  consensus,
  interactiveConsistency,
  type VectorMessage,
} from '../algorithms/interactive-consistency.js';
import { majority, median } from '../choice.js';
import { AgreementError } from '../errors.js';
import { range } from '../graph/graph.js';
import { type Protocol, valueIn } from '../protocol.js';
import { type AlgorithmName, contender, type Parameters } from './catalog.js';
import type { Dialect } from './dialects/dialect.js';
import { echoDialect } from './dialects/echo.js';
import { vectorDialect } from './dialects/vector.js';
import type { LabRandom } from './random.js';

/** What the processors can be asked to agree on. */
export const PROBLEMS = Object.freeze(['order', 'vector', 'majority', 'median', 'commit'] as const);

export type ProblemName = (typeof PROBLEMS)[number];

/** `null` is the finding that there is no value: a faulty sender, or no majority. */
export type LabDecision = string | number | null | readonly (string | null)[];

/** A protocol with its inputs and the means to judge it, whatever its types. */
export interface Game<Input = unknown, Decision = unknown> {
  readonly protocol: Protocol<Input, unknown, Decision>;
  readonly dialect: Dialect<unknown>;
  readonly inputs: readonly Input[];
  show(decision: Decision): LabDecision;
  isValid(decision: Decision, correct: readonly number[]): boolean;
}

export interface Brief {
  readonly algorithm: AlgorithmName;
  readonly parameters: Parameters<unknown>;
  /** One for each processor, or one for all. */
  readonly inputs: readonly string[];
}

const ORDERS = ['attack', 'retreat', 'wait'];
const WILD_READINGS = [1e6, -1e6, Number.NaN];

export function takesOneInput(problem: ProblemName, algorithm: AlgorithmName): boolean {
  return problem === 'order' && algorithm !== 'echo';
}

/** Readings always differ. Opinions do only in `mixed` runs. */
export function defaultInputs(problem: ProblemName, count: number, mixed: boolean, random: LabRandom): string[] {
  if (problem === 'median') return range(count).map(() => String((200 + random.below(20)) / 10));
  if (problem === 'commit') return range(count).map(() => (mixed && random.below(count) === 0 ? 'no' : 'yes'));
  return range(count).map(() => (mixed && count > 1 && random.coin() ? 'retreat' : 'attack'));
}

export function createGame(problem: ProblemName, brief: Brief): Game {
  switch (problem) {
    case 'order':
      return brief.algorithm === 'echo' ? binaryGame(brief) : orderGame(brief);
    case 'vector':
      return vectorGame(brief);
    case 'majority':
      return majorityGame(brief);
    case 'median':
      return medianGame(brief);
    case 'commit':
      return commitGame(brief);
  }
}

function orderGame({ algorithm, parameters, inputs }: Brief): Game {
  const values = [...new Set([...inputs, ...ORDERS])].slice(0, ORDERS.length);
  return game({
    ...contender<string>(algorithm, parameters, values),
    inputs,
    show: (verdict) => valueIn(verdict) ?? null,
    isValid: (verdict, correct) => !correct.includes(0) || valueIn(verdict) === inputs[0],
  });
}

function binaryGame({ parameters, inputs: words }: Brief): Game {
  const inputs = words.map((word) => parseBit(word, 'attack', 'retreat'));
  return game({
    protocol: echo(parameters),
    dialect: echoDialect(parameters.n, parameters.t),
    inputs,
    show: (attack) => (attack ? 'attack' : 'retreat'),
    isValid: (attack, correct) => correct.some((id) => inputs[id] === attack),
  });
}

function vectorGame(brief: Brief): Game {
  const { inputs, parameters } = brief;
  return game({
    ...allSend(brief, ORDERS, (from) => interactiveConsistency(from, parameters)),
    inputs,
    show: (vector) => vector.map((value) => value ?? null),
    isValid: (vector, correct) => correct.every((id) => vector[id] === inputs[id]),
  });
}

function majorityGame(brief: Brief): Game {
  const { inputs, parameters } = brief;
  return game({
    ...allSend(brief, ORDERS, (from) => consensus(from, majority(), parameters)),
    inputs,
    show: (value) => value ?? null,
    isValid(value, correct) {
      const opinions = new Set(correct.map((id) => inputs[id]));
      return opinions.size > 1 || opinions.has(value);
    },
  });
}

function medianGame(brief: Brief): Game {
  const inputs = brief.inputs.map(parseReading);
  return game({
    ...allSend(brief, WILD_READINGS, (from) => consensus(from, median(), brief.parameters)),
    inputs,
    show: (reading) => reading ?? null,
    isValid(reading, correct) {
      const loyal = inputs.filter((_, id) => correct.includes(id));
      return reading !== undefined && reading >= Math.min(...loyal) && reading <= Math.max(...loyal);
    },
  });
}

function commitGame(brief: Brief): Game {
  const inputs = brief.inputs.map((word) => parseBit(word, 'yes', 'no'));
  return game({
    ...allSend(brief, [true, false], (from) => commitVote(from, brief.parameters)),
    inputs,
    show: (outcome) => outcome,
    isValid(outcome, correct) {
      const allWilling = correct.every((id) => inputs[id]);
      return outcome === 'commit' ? allWilling : !allWilling || correct.length < inputs.length;
    },
  });
}

/** Checks that a game's parts fit together before its types are forgotten. */
function game<Input, Decision>(typed: Game<Input, Decision>): Game {
  return typed;
}

function allSend<Value, Decision>(
  { algorithm, parameters }: Brief,
  values: readonly Value[],
  build: (from: BroadcastFrom<Value, unknown>) => Protocol<Value, VectorMessage<unknown>, Decision>,
): Pick<Game<Value, Decision>, 'protocol' | 'dialect'> {
  const dialects: Dialect<unknown>[] = [];
  const protocol = build((sender) => {
    const part = contender<Value>(algorithm, { ...parameters, sender }, values);
    dialects[sender] = part.dialect;
    return part.protocol;
  });
  return { protocol, dialect: vectorDialect(dialects) };
}

function parseBit(word: string, yes: string, no: string): boolean {
  if ([yes, '1', 'true'].includes(word.toLowerCase())) return true;
  if ([no, '0', 'false'].includes(word.toLowerCase())) return false;
  throw new AgreementError('INVALID_ARGUMENT', `each input must be ${yes} or ${no}, not ${JSON.stringify(word)}`);
}

function parseReading(word: string): number {
  if (word.trim() !== '' && Number.isFinite(Number(word))) return Number(word);
  throw new AgreementError('INVALID_ARGUMENT', `each reading must be a number, not ${JSON.stringify(word)}`);
}
