import { requireBound, resolveConfig } from '../algorithms/config.js';
import { AgreementError, requireInteger } from '../errors.js';
import { type Graph, range } from '../graph/graph.js';
import { ADVERSARIES, type AdversaryName, drawTraitors } from './adversaries.js';
import { ALGORITHMS, type AlgorithmName, connectivityNeeded } from './catalog.js';
import { labKeyring } from './keys.js';
import { parseGraph } from './named-graphs.js';
import { createTask, defaultInputs, PROBLEMS, type ProblemName, type Task, takesOneInput } from './problems.js';
import { LabRandom } from './random.js';

export interface LabOptions {
  readonly algorithm: AlgorithmName;
  readonly n: number;
  readonly t: number;
  /** The default is `none`, or `random` if `traitors` are named. */
  readonly adversary?: AdversaryName;
  /** The same options and seed give the same run. The default is 1. */
  readonly seed?: number | string;
  /** The default is `order`. The sender of an order is processor 0. */
  readonly problem?: ProblemName;
  /** For algorithms on a graph: a family's name, `harary:K`, or edges. The default is the sparsest that works. */
  readonly graph?: string;
  readonly traitors?: readonly number[];
  /** One for each processor, or one for all. */
  readonly inputs?: readonly string[];
  /** For the algorithms that sign. */
  readonly phases?: number;
  /** For `oral-regular`. */
  readonly p?: number;
  /** For `signed`. */
  readonly relayAll?: boolean;
  readonly unsafe?: boolean;
  readonly maxMessages?: number;
}

/** A run, ready to start. */
export interface Experiment {
  readonly task: Task;
  readonly problem: ProblemName;
  readonly adversary: AdversaryName;
  readonly seed: number | string;
  readonly graph: string;
  readonly traitors: readonly number[];
  readonly inputs: readonly string[];
  readonly random: LabRandom;
}

const MAX_TRAITOR_DRAWS = 50;

export function prepareExperiment(options: LabOptions): Experiment {
  const { algorithm, n, t, problem = 'order', seed = 1 } = options;
  const adversary = options.adversary ?? (options.traitors?.length ? 'random' : 'none');
  requireOneOf('algorithm', algorithm, ALGORITHMS);
  requireOneOf('adversary', adversary, ADVERSARIES);
  requireOneOf('problem', problem, PROBLEMS);
  resolveConfig(algorithm, options);
  const connectivity = connectivityNeeded(algorithm, t);
  const { graph: graphName = connectivity === undefined ? 'complete' : 'harary' } = options;
  const graph = parseGraph(graphName, n, options.p ?? connectivity ?? n - 1);
  requireApplicable(options, graph);
  const random = new LabRandom(String(seed));
  const traitors = chooseTraitors(options, adversary, graph, random);
  const count = takesOneInput(problem, algorithm) ? 1 : n;
  const given = options.inputs ?? defaultInputs(problem, count, adversary !== 'none' && random.coin(), random);
  const inputs = expandInputs(given, count);
  const loyalDiameter = algorithm === 'signed-graph' ? loyalDiameterOf(options, graph, traitors) : undefined;
  const parameters = { ...options, graph, loyalDiameter, keyring: labKeyring(n), instance: 'lab' };
  const task = createTask(problem, { algorithm, parameters, inputs });
  return { task, problem, adversary, seed, graph: graphName, traitors, inputs, random };
}

function requireOneOf(kind: string, name: string, known: readonly string[]): void {
  if (known.includes(name)) return;
  throw new AgreementError('INVALID_ARGUMENT', `unknown ${kind} ${JSON.stringify(name)}; use ${known.join(', ')}`);
}

function requireApplicable({ algorithm, n, t, phases, p, relayAll }: LabOptions, graph: Graph): void {
  const refuse = (reason: string): never => {
    throw new AgreementError('INVALID_ARGUMENT', `${algorithm} ${reason}`);
  };
  if (connectivityNeeded(algorithm, t) === undefined && 2 * graph.edgeCount < n * (n - 1)) {
    refuse('needs the complete graph; for others use oral-regular, signed-graph or dolev-strong-graph');
  }
  if (phases !== undefined && !/^(signed|dolev-strong)/.test(algorithm)) {
    refuse('has a fixed number of phases; to cut a run short, use an algorithm that signs');
  }
  if (p !== undefined && algorithm !== 'oral-regular') refuse('has no parameter p; use oral-regular');
  if (relayAll && algorithm !== 'signed') refuse('cannot relay every message; use signed');
}

function chooseTraitors(options: LabOptions, adversary: AdversaryName, graph: Graph, random: LabRandom): number[] {
  const { algorithm, n, t } = options;
  if (options.traitors) {
    const traitors = [...new Set(options.traitors)].sort((a, b) => a - b);
    for (const id of traitors) requireInteger('a traitor', id, 0, n - 1);
    requireInteger('the number of traitors', traitors.length, 0, n - 1);
    const bound = `at most t = ${t} traitors, but has ${traitors.length}; raise t or name fewer`;
    requireBound(resolveConfig(algorithm, options), traitors.length <= t, bound);
    return traitors;
  }
  let traitors = drawTraitors(adversary, n, t, random);
  if (algorithm !== 'signed-graph' || options.unsafe) return traitors;
  for (let draw = 1; draw < MAX_TRAITOR_DRAWS && graph.diameter(traitors) === Infinity; draw++) {
    traitors = drawTraitors(adversary, n, t, random);
  }
  return traitors;
}

/** The lab knows who the traitors are, so it can give SM(t+d-1) the exact d. */
function loyalDiameterOf(options: LabOptions, graph: Graph, traitors: readonly number[]): number | undefined {
  const diameter = graph.diameter(traitors);
  const cause = traitors.length > 0 ? `traitors ${traitors.join(', ')} cut them apart` : 'the graph is not';
  const bound = `the loyal generals connected, but ${cause}; add edges`;
  requireBound(resolveConfig(options.algorithm, options), diameter < Infinity, bound);
  return diameter < Infinity ? Math.max(diameter, 1) : undefined;
}

function expandInputs(inputs: readonly string[], count: number): readonly string[] {
  if (inputs.length === count) return inputs;
  if (inputs.length === 1) return range(count).flatMap(() => inputs);
  const wanted = count === 1 ? "one input, the sender's" : `${count} inputs, or one for all`;
  throw new AgreementError('INVALID_ARGUMENT', `got ${inputs.length} inputs; give ${wanted}`);
}
