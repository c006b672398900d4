import { canonicalText } from '../values.js';
import { ADVERSARIES, type AdversaryName, createAdversary } from './adversaries.js';
import type { AlgorithmName } from './catalog.js';
import { type LabOptions, prepareExperiment } from './experiment.js';
import { getOrCompute } from './keys.js';
import type { MessageDescription } from './message-models/message-model.js';
import type { LabDecision, ProblemName } from './problems.js';
import { type Envelope, simulate } from './simulate.js';

/** The result of a run, as plain data. The costs count only what correct processors sent. */
export interface LabReport {
  readonly version: 1;
  readonly algorithm: AlgorithmName;
  readonly problem: ProblemName;
  readonly n: number;
  readonly t: number;
  readonly graph: string;
  readonly adversary: AdversaryName;
  readonly seed: number | string;
  readonly traitors: readonly number[];
  readonly inputs: readonly string[];
  readonly phases: number;
  readonly messages: number;
  /** The signatures that those messages carry, counting each copy. */
  readonly signatures: number;
  readonly bytes: number;
  /** All correct processors, a correct sender included, decided the same. */
  readonly agreement: boolean;
  /** What they decided follows from the correct processors' inputs. */
  readonly validity: boolean;
  /** The decision of each correct processor. */
  readonly decisions: Readonly<Record<number, LabDecision>>;
}

export interface LabRun {
  readonly report: LabReport;
  /** The messages of each phase, the traitors' too. */
  readonly transcript: readonly (readonly Envelope<MessageDescription>[])[];
}

const SEEDS_PER_ADVERSARY = 8;
const MESSAGES_PER_SEARCH = 2_000_000;

/** Runs one algorithm against one adversary. */
export function runLab(options: LabOptions): LabRun {
  const { task, random, ...setup } = prepareExperiment(options);
  const { protocol, model } = task;
  const { graph, phases } = protocol;
  const adversary = createAdversary(setup.adversary, { graph, phases, traitors: setup.traitors, model, random });
  const simulation = simulate(protocol, task.inputs, adversary, options.maxMessages);
  const transcript = simulation.transcript.map((sent) => {
    const described = new Map<unknown, MessageDescription>();
    const describe = (message: unknown): MessageDescription =>
      getOrCompute(described, message, () => model.describe(message));
    return sent.map(({ from, to, message }) => ({ from, to, message: describe(message) }));
  });
  const correct = [...simulation.decisions.keys()];
  const decisions = [...simulation.decisions.values()];
  const loyal = transcript.flat().filter(({ from }) => simulation.decisions.has(from));
  const report: LabReport = {
    version: 1,
    algorithm: options.algorithm,
    n: options.n,
    t: options.t,
    ...setup,
    phases,
    messages: loyal.length,
    signatures: loyal.reduce((sum, { message }) => sum + message.signatures, 0),
    bytes: loyal.reduce((sum, { message }) => sum + message.bytes, 0),
    agreement: new Set(decisions.map(canonicalText)).size === 1,
    validity: decisions.every((decision) => task.isValid(decision, correct)),
    decisions: Object.fromEntries([...simulation.decisions].map(([id, decision]) => [id, task.show(decision)])),
  };
  return { report, transcript };
}

/**
 * Lifts the algorithm's bounds and looks for a run that fails, trying adversaries and seeds where the options leave
 * them open. If it finds none, it returns the last run tried.
 */
export function findFailure(options: LabOptions): LabRun {
  const hostile = ADVERSARIES.filter((name) => name !== 'none');
  const preferred = new Set<AdversaryName>(['contradict', 'late', ...hostile]);
  const adversaries = options.adversary ? [options.adversary] : [...preferred];
  const attempts = adversaries.length * (options.seed === undefined ? SEEDS_PER_ADVERSARY : 1);
  for (let attempt = 0, messages = 0; ; attempt++) {
    const adversary = adversaries[attempt % adversaries.length];
    const seed = options.seed ?? 1 + Math.floor(attempt / adversaries.length);
    const run = runLab({ ...options, adversary, seed, unsafe: true });
    messages += run.transcript.reduce((sum, sent) => sum + sent.length, 0);
    const hasFailed = !run.report.agreement || !run.report.validity;
    if (hasFailed || attempt + 1 === attempts || messages > MESSAGES_PER_SEARCH) return run;
  }
}
