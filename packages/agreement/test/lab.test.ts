import { describe, expect, test } from 'vitest';
import { compareAlgorithms, drawRun, findFailure, type LabOptions, oral, runLab, simulate } from '../src/index.js';
import { scripted } from './support/scripts.js';

const refusal = (code: string, text: string): unknown =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });

describe('parameters outside the bounds', () => {
  test.for<[string, LabOptions]>([
    ['n > 3t', { algorithm: 'oral', n: 3, t: 1 }],
    ['n > 3t', { algorithm: 'oral', n: 6, t: 2 }],
    ['n > 3t', { algorithm: 'echo', n: 6, t: 2 }],
    ['p >= 3t', { algorithm: 'oral-regular', n: 6, t: 1, p: 2 }],
    ['t+1 = 4 phases', { algorithm: 'dolev-strong', n: 7, t: 3, phases: 3 }],
    ['3-connected', { algorithm: 'dolev-strong-graph', n: 8, t: 2, graph: 'ring' }],
    ['loyal generals connected', { algorithm: 'signed-graph', n: 5, t: 1, graph: 'line', traitors: [2] }],
    ['n > 2t', { algorithm: 'signed', n: 4, t: 2, problem: 'median' }],
    ['at most t = 1 traitors', { algorithm: 'oral', n: 4, t: 1, traitors: [1, 2] }],
  ])('are refused for breaking %s, and fail when allowed', ([bound, options]) => {
    expect(() => runLab(options)).toThrow(refusal('OUT_OF_BOUNDS', bound));
    const { report } = findFailure(options);
    expect(report.agreement && report.validity).toBe(false);
  });
});

test.for<[string, LabOptions]>([
  ['about 1.1e65 messages', { algorithm: 'oral', n: 100, t: 33 }],
  ['3,999,675 messages', { algorithm: 'oral', n: 16, t: 5 }],
  ['messages', { algorithm: 'oral', n: 1000, t: 333, unsafe: true }],
  ['messages', { algorithm: 'oral-regular', n: 100, t: 20 }],
  ['messages', { algorithm: 'signed', n: 30, t: 20, relayAll: true }],
  ['messages', { algorithm: 'dolev-strong', n: 200, t: 1, problem: 'vector' }],
  ['steps', { algorithm: 'dolev-strong-graph', n: 400, t: 5 }],
  [
    'and its traitors',
    { algorithm: 'dolev-strong', n: 4, t: 2, adversary: 'forge', traitors: [1, 2], maxMessages: 12 },
  ],
  ['over the limit of 8', { algorithm: 'oral', n: 4, t: 1, maxMessages: 8 }],
])('a huge run is refused with its size: %s', ([size, options]) => {
  expect(() => runLab(options)).toThrow(refusal('TOO_LARGE', size));
});

test.for<[string, Partial<LabOptions>]>([
  ['n must be a whole number', { n: 1.5 }],
  ['t must be a whole number', { t: -1 }],
  ['n > t', { t: 4 }],
  ['unknown graph', { graph: 'constructor' }],
  ['edge 0-9', { graph: '0-9' }],
  ['needs the complete graph', { graph: 'ring' }],
  ['3-regular', { algorithm: 'oral-regular', graph: 'ring' }],
  ['a traitor must be', { traitors: [4] }],
  ['fixed number of phases', { phases: 1 }],
  ['give 4 inputs', { problem: 'vector', inputs: ['a', 'b'] }],
  ['must be a number', { problem: 'median', inputs: ['warm'] }],
  ['yes or no', { problem: 'commit', inputs: ['maybe'] }],
])('bad options are named: %s', ([text, options]) => {
  expect(() => runLab({ algorithm: 'oral', n: 4, t: 1, ...options })).toThrow(refusal('INVALID_ARGUMENT', text));
});

test('a seed repeats a run, and another seed changes it', () => {
  const run = (seed: number): unknown =>
    runLab({ algorithm: 'signed', n: 7, t: 3, adversary: 'random', seed }).transcript;
  expect(run(5)).toEqual(run(5));
  expect(run(5)).not.toEqual(run(6));
});

test("the traitors' messages are not counted", () => {
  const { report, transcript } = runLab({ algorithm: 'oral', n: 4, t: 1, adversary: 'contradict' });
  expect([report.messages, transcript.flat().length]).toEqual([7, 9]);
});

test('an adversary cannot send as a correct processor', () => {
  const impostor = scripted([1], [{ from: 0, to: 2, message: { path: [0], value: 'b' } }]);
  expect(() => simulate(oral<string>({ n: 4, t: 1 }), ['a'], impostor)).toThrow('cannot send as a correct processor');
});

test('a comparison keeps a row for a run that it refuses', () => {
  const sizes = [
    { n: 4, t: 1 },
    { n: 4, t: 2 },
    { n: 4, t: 4 },
    { n: 40, t: 13 },
  ];
  expect(compareAlgorithms({ algorithms: ['oral'], sizes })).toMatchObject([
    { messages: 9 },
    { refused: 'OUT_OF_BOUNDS' },
    { refused: 'OUT_OF_BOUNDS' },
    { refused: 'TOO_LARGE' },
  ]);
});

describe('a drawing', () => {
  test('has an arrow for each message, dashed for a traitor', () => {
    const svg = drawRun(runLab({ algorithm: 'signed', n: 3, t: 1, adversary: 'equivocate' }));
    expect(svg.match(/marker-end/g)).toHaveLength(4);
    expect(svg.match(/dasharray="6 4" marker-end/g)).toHaveLength(2);
    expect(svg).toMatch(/>retreat:0:\d</);
  });

  test('keeps values as text', () => {
    const svg = drawRun(runLab({ algorithm: 'oral', n: 4, t: 1, inputs: ['<script>&\u0000'] }));
    expect(svg).not.toContain('<script');
    expect(svg).toContain('decides &#60;script&#62;&#38;\ufffd');
  });

  test('is refused when too crowded', () => {
    expect(() => drawRun(runLab({ algorithm: 'echo', n: 28, t: 1 }))).toThrow(refusal('TOO_LARGE', '21924 messages'));
  });
});
