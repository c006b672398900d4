// `npm run test:exhaustive` adds the searches that take minutes.
import { describe, expect, test } from 'vitest';
import { range } from '../src/graph/graph.js';
import { type AlgorithmName, ConsistentBroadcast, type EchoMessage, echo, Graph, type Protocol } from '../src/index.js';
import { createBroadcast } from '../src/lab/catalog.js';
import { echoModel } from '../src/lab/message-models/echo.js';
import { parseGraph } from '../src/lab/named-graphs.js';
import { valueIn } from '../src/protocol.js';
import { signing } from './support/scripts.js';
import { product, search, subsets } from './support/search.js';

const IS_LONG = process.env.MODE === 'exhaustive';
const TIMEOUT_MS = 3_600_000;

interface Case {
  readonly algorithm: AlgorithmName;
  readonly n: number;
  readonly t: number;
  /** How many values the traitors choose from. */
  readonly values: number;
  readonly graph?: string;
  readonly phases?: number;
  readonly relayAll?: boolean;
  /** Every set of at most t unless given. */
  readonly traitorSets?: number[][];
}

/** Counts the ways to end that break agreement or validity. */
function failuresOf({ algorithm, n, t, values: count, traitorSets, ...rest }: Case, unsafe = false): number {
  const values = ['a', 'b', 'c'].slice(0, count);
  const graph = parseGraph(rest.graph ?? 'complete', n, 0);
  let [failures, executions] = [0, 0n];
  for (const traitors of traitorSets ?? subsets(n, t)) {
    const loyalDiameter = algorithm === 'signed-graph' ? Math.max(1, graph.diameter(traitors)) : undefined;
    if (loyalDiameter === Infinity) continue;
    const parameters = { ...signing(n, t), ...rest, graph, loyalDiameter, unsafe };
    const found = search({ ...createBroadcast(algorithm, parameters, values), inputs: ['a'], traitors });
    executions += found.executions;
    failures += found.outcomes.filter((outcome) => {
      const decisions = new Set([...outcome.values()].map(valueIn));
      return decisions.size > 1 || (outcome.has(0) && !decisions.has('a'));
    }).length;
  }
  if (IS_LONG) console.info(`${algorithm} n=${n} t=${t} values=${count} ${rest.graph ?? ''}: ${executions} executions`);
  return failures;
}

const QUICK: Case[] = [
  { algorithm: 'oral', n: 4, t: 1, values: 3 },
  { algorithm: 'oral', n: 5, t: 1, values: 3 },
  { algorithm: 'oral-regular', n: 4, t: 1, values: 3 },
  { algorithm: 'oral-regular', n: 6, t: 1, values: 2, graph: 'bipartite' },
  { algorithm: 'signed', n: 3, t: 1, values: 3 },
  { algorithm: 'signed', n: 4, t: 2, values: 2 },
  { algorithm: 'signed', n: 4, t: 2, values: 2, relayAll: true },
  { algorithm: 'signed-graph', n: 4, t: 2, values: 2, graph: 'ring' },
  { algorithm: 'signed-graph', n: 4, t: 1, values: 3, graph: 'line' },
  { algorithm: 'dolev-strong', n: 3, t: 1, values: 3 },
  { algorithm: 'dolev-strong', n: 4, t: 2, values: 3 },
  { algorithm: 'dolev-strong-relays', n: 4, t: 1, values: 3 },
  { algorithm: 'dolev-strong-relays', n: 5, t: 1, values: 3 },
  { algorithm: 'dolev-strong-graph', n: 5, t: 1, values: 3, graph: 'ring' },
  { algorithm: 'dolev-strong-active', n: 4, t: 1, values: 3 },
  { algorithm: 'dolev-strong-active', n: 5, t: 1, values: 3 },
];

const LONG: Case[] = [
  { algorithm: 'oral-regular', n: 8, t: 1, values: 2, graph: 'hypercube' },
  { algorithm: 'signed', n: 4, t: 2, values: 3 },
  { algorithm: 'signed', n: 5, t: 3, values: 2 },
  { algorithm: 'signed-graph', n: 5, t: 2, values: 3, graph: 'ring' },
  { algorithm: 'dolev-strong', n: 5, t: 2, values: 3 },
  { algorithm: 'dolev-strong', n: 5, t: 3, values: 2 },
  { algorithm: 'dolev-strong-relays', n: 5, t: 2, values: 2 },
  { algorithm: 'dolev-strong-graph', n: 6, t: 2, values: 2, graph: 'bipartite' },
  { algorithm: 'dolev-strong-active', n: 6, t: 2, values: 2 },
];

describe('every choice of the traitors', { timeout: TIMEOUT_MS }, () => {
  test.for(IS_LONG ? [...QUICK, ...LONG] : QUICK)('$algorithm holds at n = $n, t = $t, $values values', (spec) => {
    expect(failuresOf(spec)).toBe(0);
  });

  test.for<Case>([
    { algorithm: 'oral', n: 3, t: 1, values: 2 },
    { algorithm: 'signed', n: 4, t: 2, values: 2, phases: 2 },
    { algorithm: 'dolev-strong', n: 3, t: 1, values: 2, phases: 1 },
    { algorithm: 'dolev-strong', n: 4, t: 2, values: 2, phases: 2 },
    { algorithm: 'dolev-strong-relays', n: 6, t: 2, values: 1, phases: 3, traitorSets: [[0, 1]] },
    { algorithm: 'dolev-strong-graph', n: 4, t: 1, values: 2, graph: 'line' },
    { algorithm: 'dolev-strong-active', n: 4, t: 1, values: 2, phases: 1 },
  ])('$algorithm fails just outside its bounds, at n = $n, t = $t', (spec) => {
    expect(failuresOf(spec, true)).toBeGreaterThan(0);
  });

  test('the search misses no execution: a commander has four choices for each of three lieutenants', () => {
    const task = createBroadcast('oral', { ...signing(4, 1), graph: Graph.complete(4) }, ['a', 'b', 'c']);
    const { executions, outcomes } = search({ ...task, inputs: ['a'], traitors: [0] });
    expect(executions).toBe(4n ** 3n);
    expect(outcomes.map((outcome) => outcome.get(1)).map((verdict) => verdict && valueIn(verdict))).toEqual(
      expect.arrayContaining(['a', 'b', 'c', undefined]),
    );
  });

  function echoFailures(n: number, inputs: boolean[]): number {
    const protocol = echo({ n, t: 1, unsafe: true });
    const { outcomes, executions } = search({
      protocol,
      model: echoModel(n, 1),
      inputs: [...inputs, false],
      traitors: [n - 1],
    });
    if (IS_LONG) console.info(`echo n=${n} inputs=${inputs}: ${executions} executions`);
    return outcomes.filter((outcome) => {
      const decisions = [...new Set(outcome.values())];
      return decisions.length > 1 || decisions.some((decision) => !inputs.includes(decision));
    }).length;
  }

  // The rules treat all processors alike, so only the number of attackers matters.
  test.for(range(4))('echo holds at n = 4, t = 1 when %i correct processors want to attack', (attackers) => {
    expect(
      echoFailures(
        4,
        range(3).map((id) => id < attackers),
      ),
    ).toBe(0);
  });

  test('echo fails at n = 3, t = 1', () => {
    expect(echoFailures(3, [true, true])).toBeGreaterThan(0);
  });

  /** One claim, by processor 0 in round 1. The decision is the round in which it was accepted, or 0. */
  const oneClaim: Protocol<boolean, EchoMessage<string>, number> = {
    n: 4,
    t: 1,
    phases: 5,
    graph: Graph.complete(4),
    messageBound: 15,
    start(id, speaks) {
      const channel = new ConsistentBroadcast<string>({ n: 4, t: 1, id, admits: () => true });
      if (speaks) channel.broadcast('a', 1);
      const processor = {
        channel,
        acceptedIn: 0,
        send: () => channel.send(),
        receive(round: number, inbox: AlgorithmParameters<typeof channel.receive>[1]): void {
          channel.receive(round, inbox);
          if (channel.accepted.length > 0) processor.acceptedIn ||= round;
        },
        decide: (): number => processor.acceptedIn,
      };
      return processor;
    },
  };

  test.for(product([range(4), [0, 1]]))(
    'consistent broadcast holds with traitor %i, broadcasts %i',
    ([traitor = 0, speaks]) => {
      const slots = (['init', 'echo'] as const).map((type) => [
        { make: () => ({ type, origin: 0, round: 1, value: 'a' }) },
      ]);
      const task = {
        protocol: oneClaim,
        model: { slots: () => () => slots },
        inputs: [speaks === 1],
        traitors: [traitor],
      };
      const outcomes = search(task).outcomes.map((outcome) => [...outcome.values()]);
      if (traitor !== 0) expect(outcomes).toEqual([speaks ? [2, 2, 2] : [0, 0, 0]]);
      for (const rounds of outcomes) {
        const first = Math.min(...rounds.filter((round) => round > 0));
        if (first < oneClaim.phases) expect(rounds.filter((round) => round === 0 || round > first + 1)).toEqual([]);
      }
    },
  );
});
