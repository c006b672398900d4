import { requireBound, settle } from '../algorithms/setting.js';
import { AgreementError, requireInteger } from '../errors.js';
import { type Graph, range } from '../graph/graph.js';
import { ADVERSARIES, type AdversaryName, drawTraitors } from './adversaries.js';
import { ALGORITHMS, type AlgorithmName, connectivityNeeded } from './catalog.js';
import { labKeyring } from './keys.js';
import { parseGraph } from './named-graphs.js';
import { createGame, defaultInputs, type Game, PROBLEMS, type ProblemName, takesOneInput } from './problems.js';
import { LabRandom } from './random.js';

export interface LabOptions {
  readonly algorithm: AlgorithmName;
  readonly n: number;
  readonly t: number;
  /** `none` unless set, or `random` if `traitors` are named. */
  readonly adversary?: AdversaryName;
  /** The same options and seed give the same run. 1 unless set. */
  readonly seed?: number | string;
  /** `order` unless set. The sender of an order is processor 0. */
  readonly problem?: ProblemName;
  /** For the algorithms that take one: a family's name, `harary:K`, or edges. The sparsest that works unless set. */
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
  readonly game: Game;
  readonly problem: ProblemName;
  readonly adversary: AdversaryName;
  readonly seed: number | string;
  readonly graph: string;
  readonly traitors: readonly number[];
  readonly inputs: readonly string[];
  readonly random: LabRandom;
}

const DRAWS_FOR_CONNECTED_LOYALISTS = 50;

export function prepare(options: LabOptions): Experiment {
  const { algorithm, n, t, problem = 'order', seed = 1 } = options;
  const adversary = options.adversary ?? (options.traitors?.length ? 'random' : 'none');
  requireOneOf('algorithm', algorithm, ALGORITHMS);
  requireOneOf('adversary', adversary, ADVERSARIES);
  requireOneOf('problem', problem, PROBLEMS);
  settle(algorithm, options);
  const connectivity = connectivityNeeded(algorithm, t);
  const { graph: graphName = connectivity === undefined ? 'complete' : 'harary' } = options;
  const graph = parseGraph(graphName, n, options.p ?? connectivity ?? n - 1);
  requireApplicable(options, graph);
  const random = new LabRandom(String(seed));
  const traitors = chooseTraitors(options, adversary, graph, random);
  const count = takesOneInput(problem, algorithm) ? 1 : n;
  const inputs = spread(
    options.inputs ?? defaultInputs(problem, count, adversary !== 'none' && random.coin(), random),
    count,
  );
  const loyalDiameter = algorithm === 'signed-graph' ? loyalDiameterOf(options, graph, traitors) : undefined;
  const parameters = { ...options, graph, loyalDiameter, keyring: labKeyring(n), instance: 'lab' };
  const game = createGame(problem, { algorithm, parameters, inputs });
  return { game, problem, adversary, seed, graph: graphName, traitors, inputs, random };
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
    requireBound(settle(algorithm, options), traitors.length <= t, bound);
    return traitors;
  }
  let traitors = drawTraitors(adversary, n, t, random);
  if (algorithm !== 'signed-graph' || options.unsafe) return traitors;
  for (let draw = 1; draw < DRAWS_FOR_CONNECTED_LOYALISTS && graph.diameter(traitors) === Infinity; draw++) {
    traitors = drawTraitors(adversary, n, t, random);
  }
  return traitors;
}

/** The lab knows who the traitors are, so it can give SM(t+d-1) the exact d. */
function loyalDiameterOf(options: LabOptions, graph: Graph, traitors: readonly number[]): number | undefined {
  const diameter = graph.diameter(traitors);
  const cause = traitors.length > 0 ? `traitors ${traitors.join(', ')} cut them apart` : 'the graph is not';
  requireBound(
    settle(options.algorithm, options),
    diameter < Infinity,
    `the loyal generals connected, but ${cause}; add edges`,
  );
  return diameter < Infinity ? Math.max(diameter, 1) : undefined;
}

function spread(inputs: readonly string[], count: number): readonly string[] {
  if (inputs.length === count) return inputs;
  if (inputs.length === 1) return range(count).flatMap(() => inputs);
  const wanted = count === 1 ? "one input, the sender's" : `${count} inputs, or one for all`;
  throw new AgreementError('INVALID_ARGUMENT', `got ${inputs.length} inputs; give ${wanted}`);
}
