import { describe, expect, test, vi } from 'vitest';
import {
  ADVERSARIES,
  ALGORITHMS,
  type AlgorithmName,
  DolevStrong,
  kDiameter,
  type LabOptions,
  type LabRun,
  runLab,
} from '../src/index.js';
import { parseGraph } from '../src/lab/named-graphs.js';

function* runs(options: LabOptions, seeds = 3): Generator<LabRun> {
  for (const adversary of ADVERSARIES) {
    for (let seed = 1; seed <= (adversary === 'none' ? 1 : seeds); seed++)
      yield runLab({ ...options, adversary, seed });
  }
}

function busiestEdge({ report, transcript }: LabRun): number {
  const counts = new Map<string, number>();
  for (const { from, to } of transcript.flat()) {
    if (!report.traitors.includes(from)) counts.set(`${from} ${to}`, (counts.get(`${from} ${to}`) ?? 0) + 1);
  }
  return Math.max(0, ...counts.values());
}

function senders({ report, transcript }: LabRun): number[] {
  return [...new Set(transcript.flat().map(({ from }) => from))].filter((id) => !report.traitors.includes(id));
}

/** The bounds of each algorithm's theorem, which every run must keep. */
const BOUNDS: Record<AlgorithmName, (run: LabRun) => void> = {
  oral: ({ report }) => expect(report.phases).toBe(report.t + 1),
  'oral-regular': ({ report }) => expect(report.phases).toBeLessThanOrEqual(report.n - 1),
  signed: ({ report }) => expect(report.phases).toBe(report.t + 1),
  'signed-graph'({ report: { n, t, graph, traitors, phases } }) {
    expect(phases).toBe(t + parseGraph(graph, n, t + 1).diameter(traitors));
  },
  'dolev-strong'(run) {
    expect(run.report.phases).toBe(run.report.t + 1);
    expect(busiestEdge(run)).toBeLessThanOrEqual(2);
  },
  'dolev-strong-relays'({ report: { n, t, phases, messages } }) {
    expect(phases).toBe(t + 2);
    expect(messages).toBeLessThanOrEqual(4 * n * (t + 1));
  },
  'dolev-strong-graph'(run) {
    const { n, t, graph, phases } = run.report;
    expect(phases).toBe(t + kDiameter(parseGraph(graph, n, t + 1), t + 1));
    expect(busiestEdge(run)).toBeLessThanOrEqual(2);
  },
  'dolev-strong-active'(run) {
    const { n, t, phases, messages, decisions, traitors } = run.report;
    expect(phases).toBe(t + 1);
    expect(messages).toBeLessThanOrEqual(2 * n * (2 * t + 1));
    expect(senders(run).filter((id) => id > 2 * t)).toEqual([]);
    expect(Object.keys(decisions)).toHaveLength(n - traitors.length);
  },
  echo: ({ report }) => expect(report).toMatchObject({ phases: 2 * report.t + 3, signatures: 0 }),
};

describe('under colluding adversaries', () => {
  test.for<LabOptions>([
    { algorithm: 'oral', n: 7, t: 2 },
    { algorithm: 'oral', n: 9, t: 2 },
    { algorithm: 'oral-regular', n: 8, t: 1, graph: 'hypercube' },
    { algorithm: 'oral-regular', n: 10, t: 2 },
    { algorithm: 'oral-regular', n: 12, t: 2, graph: 'bipartite' },
    { algorithm: 'signed', n: 8, t: 6 },
    { algorithm: 'signed', n: 5, t: 3, relayAll: true },
    { algorithm: 'signed-graph', n: 10, t: 3 },
    { algorithm: 'signed-graph', n: 8, t: 2, graph: 'ring' },
    { algorithm: 'dolev-strong', n: 9, t: 4 },
    { algorithm: 'dolev-strong', n: 7, t: 5 },
    { algorithm: 'dolev-strong-relays', n: 20, t: 2 },
    { algorithm: 'dolev-strong-graph', n: 11, t: 2 },
    { algorithm: 'dolev-strong-graph', n: 8, t: 2, graph: 'hypercube' },
    { algorithm: 'dolev-strong-active', n: 20, t: 3 },
    { algorithm: 'dolev-strong-active', n: 5, t: 3 },
    { algorithm: 'echo', n: 7, t: 2 },
    { algorithm: 'echo', n: 11, t: 3 },
  ])('$algorithm agrees within its bounds at n = $n, t = $t', (options) => {
    for (const run of runs(options)) {
      expect(run.report).toMatchObject({ agreement: true, validity: true });
      BOUNDS[options.algorithm](run);
    }
  });

  test.for(ALGORITHMS)('%s carries the vector, the majority, the median and the commit vote', (algorithm) => {
    for (const problem of ['vector', 'majority', 'median', 'commit'] as const) {
      for (const { report } of runs({ algorithm, n: 4, t: 1, problem }, 1)) {
        expect(report).toMatchObject({ agreement: true, validity: true });
      }
    }
  });

  test.for<LabOptions>([
    { algorithm: 'dolev-strong', n: 5, t: 2 },
    { algorithm: 'echo', n: 7, t: 2 },
  ])('the median over $algorithm stays in the loyal range with two traitors', (options) => {
    for (const { report } of runs({ ...options, problem: 'median' }, 1)) {
      expect(report).toMatchObject({ agreement: true, validity: true });
    }
  });

  test('an equivocating sender drives Dolev-Strong to two messages on an edge', () => {
    expect(busiestEdge(runLab({ algorithm: 'dolev-strong', n: 7, t: 2, adversary: 'equivocate' }))).toBe(2);
  });
});

describe('without traitors', () => {
  test.for([
    [4, 0, 3],
    [4, 1, 3 + 3 * 2],
    [7, 2, 6 + 6 * 5 + 6 * 5 * 4],
    [10, 3, 9 + 9 * 8 + 9 * 8 * 7 + 9 * 8 * 7 * 6],
  ] as const)('OM at n = %i, t = %i sends exactly %i messages, as do OM(t, 3t) and Theorem 1', ([n, t, messages]) => {
    expect(runLab({ algorithm: 'oral', n, t }).report.messages).toBe(messages);
    if (t > 0) expect(runLab({ algorithm: 'oral-regular', n, t }).report).toMatchObject({ messages, phases: t + 1 });
    expect(runLab({ algorithm: 'signed', n, t, relayAll: true }).report.messages).toBe(messages);
  });

  test('costs are counted per copy', () => {
    const { report } = runLab({ algorithm: 'dolev-strong', n: 4, t: 1 });
    expect(report).toMatchObject({ messages: 3 + 6, signatures: 3 + 6 * 2, bytes: 9 * (2 + 6 + 2) + 15 * 66 });
  });

  test.for(ALGORITHMS)('%s runs with two processors and t = 0', (algorithm) => {
    expect(runLab({ algorithm, n: 2, t: 0 }).report).toMatchObject({ agreement: true, validity: true });
  });

  test.for(ALGORITHMS.filter((name) => name.startsWith('dolev')))("%s decides by the replica's class", (algorithm) => {
    const verdict = vi.spyOn(DolevStrong.prototype, 'verdict');
    runLab({ algorithm, n: 6, t: 1 });
    expect(verdict).toHaveBeenCalledTimes(6);
    verdict.mockRestore();
  });
});
