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
import { type AlgorithmName, type AlgorithmParameters, createBroadcast } from './catalog.js';
import { echoModel } from './message-models/echo.js';
import type { MessageModel } from './message-models/message-model.js';
import { vectorModel } from './message-models/vector.js';
import type { LabRandom } from './random.js';

/** What the processors can be asked to agree on. */
export const PROBLEMS = Object.freeze(['order', 'vector', 'majority', 'median', 'commit'] as const);

export type ProblemName = (typeof PROBLEMS)[number];

/** `null` is the finding that there is no value: a faulty sender, or no majority. */
export type LabDecision = string | number | null | readonly (string | null)[];

/** A problem set up for one run: the protocol, its inputs, and how to show and check a decision. */
export interface Task<Input = unknown, Decision = unknown> {
  readonly protocol: Protocol<Input, unknown, Decision>;
  readonly model: MessageModel<unknown>;
  readonly inputs: readonly Input[];
  show(decision: Decision): LabDecision;
  isValid(decision: Decision, correct: readonly number[]): boolean;
}

export interface TaskOptions {
  readonly algorithm: AlgorithmName;
  readonly parameters: AlgorithmParameters<unknown>;
  /** One for each processor, or one for all. */
  readonly inputs: readonly string[];
}

const ORDERS = ['attack', 'retreat', 'wait'];
const EXTREME_READINGS = [1e6, -1e6, Number.NaN];

export function takesOneInput(problem: ProblemName, algorithm: AlgorithmName): boolean {
  return problem === 'order' && algorithm !== 'echo';
}

/** Readings for a median always differ. Orders and votes differ only in `mixed` runs. */
export function defaultInputs(problem: ProblemName, count: number, mixed: boolean, random: LabRandom): string[] {
  if (problem === 'median') return range(count).map(() => String((200 + random.below(20)) / 10));
  if (problem === 'commit') return range(count).map(() => (mixed && random.below(count) === 0 ? 'no' : 'yes'));
  return range(count).map(() => (mixed && count > 1 && random.coin() ? 'retreat' : 'attack'));
}

export function createTask(problem: ProblemName, options: TaskOptions): Task {
  const order = options.algorithm === 'echo' ? binaryTask : orderTask;
  const builders = { order, vector: vectorTask, majority: majorityTask, median: medianTask, commit: commitTask };
  return builders[problem](options);
}

function orderTask({ algorithm, parameters, inputs }: TaskOptions): Task {
  const values = [...new Set([...inputs, ...ORDERS])].slice(0, ORDERS.length);
  return eraseTypes({
    ...createBroadcast<string>(algorithm, parameters, values),
    inputs,
    show: (verdict) => valueIn(verdict) ?? null,
    isValid: (verdict, correct) => !correct.includes(0) || valueIn(verdict) === inputs[0],
  });
}

function binaryTask({ parameters, inputs: words }: TaskOptions): Task {
  const inputs = words.map((word) => parseBit(word, 'attack', 'retreat'));
  return eraseTypes({
    protocol: echo(parameters),
    model: echoModel(parameters.n, parameters.t),
    inputs,
    show: (attack) => (attack ? 'attack' : 'retreat'),
    isValid: (attack, correct) => correct.some((id) => inputs[id] === attack),
  });
}

function vectorTask(options: TaskOptions): Task {
  const { inputs, parameters } = options;
  return eraseTypes({
    ...broadcastFromAll(options, ORDERS, (from) => interactiveConsistency(from, parameters)),
    inputs,
    show: (vector) => vector.map((value) => value ?? null),
    isValid: (vector, correct) => correct.every((id) => vector[id] === inputs[id]),
  });
}

function majorityTask(options: TaskOptions): Task {
  const { inputs, parameters } = options;
  return eraseTypes({
    ...broadcastFromAll(options, ORDERS, (from) => consensus(from, majority(), parameters)),
    inputs,
    show: (value) => value ?? null,
    isValid(value, correct) {
      const opinions = new Set(correct.map((id) => inputs[id]));
      return opinions.size > 1 || opinions.has(value);
    },
  });
}

function medianTask(options: TaskOptions): Task {
  const inputs = options.inputs.map(parseReading);
  return eraseTypes({
    ...broadcastFromAll(options, EXTREME_READINGS, (from) => consensus(from, median(), options.parameters)),
    inputs,
    show: (reading) => reading ?? null,
    isValid(reading, correct) {
      const loyal = inputs.filter((_, id) => correct.includes(id));
      return reading !== undefined && reading >= Math.min(...loyal) && reading <= Math.max(...loyal);
    },
  });
}

function commitTask(options: TaskOptions): Task {
  const inputs = options.inputs.map((word) => parseBit(word, 'yes', 'no'));
  return eraseTypes({
    ...broadcastFromAll(options, [true, false], (from) => commitVote(from, options.parameters)),
    inputs,
    show: (outcome) => outcome,
    isValid(outcome, correct) {
      const allWilling = correct.every((id) => inputs[id]);
      return outcome === 'commit' ? allWilling : !allWilling || correct.length < inputs.length;
    },
  });
}

/** Has the compiler check that a task's parts fit together, and then erases their types. */
function eraseTypes<Input, Decision>(typed: Task<Input, Decision>): Task {
  return typed;
}

function broadcastFromAll<Value, Decision>(
  { algorithm, parameters }: TaskOptions,
  values: readonly Value[],
  build: (from: BroadcastFrom<Value, unknown>) => Protocol<Value, VectorMessage<unknown>, Decision>,
): Pick<Task<Value, Decision>, 'protocol' | 'model'> {
  const models: MessageModel<unknown>[] = [];
  const protocol = build((sender) => {
    const part = createBroadcast<Value>(algorithm, { ...parameters, sender }, values);
    models[sender] = part.model;
    return part.protocol;
  });
  return { protocol, model: vectorModel(models) };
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
