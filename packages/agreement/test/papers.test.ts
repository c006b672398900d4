import { describe, expect, test } from 'vitest';
import {
  type Choice,
  DolevStrong,
  dolevStrong,
  dolevStrongActive,
  findFailure,
  Graph,
  isRegular,
  majority,
  median,
  type OralMessage,
  oral,
  oralRegular,
  type SignedMessage,
  type Simulation,
  signed,
  signedGraph,
  simulate,
} from '../src/index.js';
import { chain, decided, scripted, signing } from './support/scripts.js';

/** A choice that notes what it was asked to choose from. */
function noting(asked: unknown[], choose: Choice<string> = majority()): Choice<string> {
  return (values) => {
    asked.push(values);
    return choose(values);
  };
}

const say = (
  to: number,
  value: string,
  ...path: number[]
): { from: number; to: number; message: OralMessage<string> } => ({
  from: path.at(-1) ?? 0,
  to,
  message: { path, value },
});

const show = (
  to: number,
  value: string,
  ...signers: number[]
): { from: number; to: number; message: SignedMessage<string> } => ({
  from: signers.at(-1) ?? 0,
  to,
  message: chain(value, signers),
});

function viewOf(id: number, { transcript }: Simulation<OralMessage<string>, unknown>): string[] {
  return transcript.flat().flatMap(({ from, to, message }) => (to === id ? [`${from}: ${message.value}`] : []));
}

describe("Lamport's figures", () => {
  test('1 and 2: of three generals, lieutenant 1 cannot tell which other lies, and disobeys a loyal commander', () => {
    const protocol = oral<string>({ n: 3, t: 1, unsafe: true });
    const lyingLieutenant = simulate(protocol, ['attack'], scripted([2], [], [say(1, 'retreat', 0, 2)]));
    const lyingCommander = simulate(protocol, ['attack'], scripted([0], [say(1, 'attack', 0), say(2, 'retreat', 0)]));
    expect(viewOf(1, lyingLieutenant)).toEqual(['0: attack', '2: retreat']);
    expect(viewOf(1, lyingCommander)).toEqual(viewOf(1, lyingLieutenant));
    expect(decided(lyingLieutenant)).toEqual({ 0: 'attack', 1: undefined });
  });

  test('3: lieutenant 3 is a traitor, and lieutenant 2 obtains majority(v, v, x) = v', () => {
    const asked: unknown[] = [];
    const traitor = scripted([3], [], [say(1, 'y', 0, 3), say(2, 'x', 0, 3)]);
    const run = simulate(oral({ n: 4, t: 1, choose: noting(asked) }), ['v'], traitor);
    expect(viewOf(2, run).sort()).toEqual(['0: v', '1: v', '3: x']);
    expect(asked).toEqual([
      ['v', 'v', 'y'],
      ['v', 'v', 'x'],
    ]);
    expect(decided(run)).toEqual({ 0: 'v', 1: 'v', 2: 'v' });
  });

  test('4: the commander is a traitor, and every lieutenant obtains majority(x, y, z)', () => {
    const asked: unknown[] = [];
    const traitor = scripted([0], [say(1, 'x', 0), say(2, 'y', 0), say(3, 'z', 0)]);
    const run = simulate(oral({ n: 4, t: 1, choose: noting(asked) }), ['x'], traitor);
    expect(asked).toEqual([
      ['x', 'y', 'z'],
      ['x', 'y', 'z'],
      ['x', 'y', 'z'],
    ]);
    expect(decided(run)).toEqual({ 1: undefined, 2: undefined, 3: undefined });
  });

  test('5: in SM(1) both lieutenants get both orders of a traitorous commander, and choose alike', () => {
    const asked: unknown[] = [];
    const protocol = signed({ ...signing(3, 1), choose: noting(asked, (orders) => orders.at(-1)) });
    const run = simulate(protocol, ['attack'], scripted([0], [show(1, 'attack', 0), show(2, 'retreat', 0)]));
    expect(run.transcript[1]).toEqual([show(2, 'attack', 0, 1), show(1, 'retreat', 0, 2)]);
    expect(asked).toEqual([
      ['attack', 'retreat'],
      ['attack', 'retreat'],
    ]);
    expect(decided(run)).toEqual({ 1: 'retreat', 2: 'retreat' });
  });
});

describe("Dolev and Strong's Theorem 2", () => {
  test('a value shown to one processor in phase t splits a run of t phases, and not one of t+1', () => {
    const traitors = scripted([0, 1], [show(2, 'a', 0), show(3, 'a', 0)], [show(3, 'b', 0, 1)]);
    const cut = dolevStrong({ ...signing(4, 2), phases: 2, unsafe: true });
    expect(decided(simulate(cut, ['a'], traitors))).toEqual({ 2: 'a', 3: undefined });
    expect(decided(simulate(dolevStrong(signing(4, 2)), ['a'], traitors))).toEqual({ 2: undefined, 3: undefined });
  });

  test.for([1, 2, 3, 6])('the lab finds the split at t = %i, unless n = t+1', (t) => {
    expect(findFailure({ algorithm: 'dolev-strong', n: t + 2, t, phases: t }).report.agreement).toBe(false);
    const lone = findFailure({ algorithm: 'dolev-strong', n: t + 1, t, phases: t, adversary: 'late', seed: 1 });
    expect(lone.report.agreement).toBe(true);
  });
});

describe('rules that fail as written', () => {
  /** Step 2 of SM(m) to the letter: any signed order joins V, however late and whoever signed it. */
  function ordersByTheLetter(id: number, { transcript }: Simulation<SignedMessage<string>, unknown>): string[] {
    return [...new Set(transcript.flat().flatMap(({ to, message }) => (to === id ? [message.value] : [])))];
  }

  test.for([
    ['has too few signatures', show(1, 'b', 0)],
    ['repeats a signature', show(1, 'b', 0, 0)],
  ] as const)('SM(m) must refuse a last message that %s', ([, last]) => {
    const run = simulate(signed(signing(3, 1)), ['a'], scripted([0], [show(1, 'a', 0), show(2, 'a', 0)], [last]));
    expect([ordersByTheLetter(1, run), ordersByTheLetter(2, run)]).toEqual([['a', 'b'], ['a']]);
    expect(decided(run)).toEqual({ 1: 'a', 2: 'a' });
  });

  test("Theorem 6's passive processor must keep messages whose value it has seen", () => {
    const run = simulate(dolevStrongActive(signing(4, 1)), ['a']);
    const activeRules = new DolevStrong<string>({ sender: 0, faults: 1, equals: Object.is });
    const keptByTheLetter = run.transcript.flatMap((sent, index) =>
      sent.filter(
        ({ to, message }) => to === 3 && activeRules.offer(message.value, new Set(message.signers), index + 1),
      ),
    );
    // One signature, where it needs t+1: it would blame a correct sender.
    expect(keptByTheLetter.flatMap(({ message }) => message.signers)).toEqual([0]);
    expect(decided(run)).toEqual({ 0: 'a', 1: 'a', 2: 'a', 3: 'a' });
  });

  test('a p-regular graph less one node need not be (p-1)-regular, yet OM(m, p) can run on it', () => {
    const bipartite = (left: number, right: number): Graph =>
      Graph.where(left + right, (a, b) => a < left && b >= left);
    expect(isRegular(bipartite(6, 6), 6)).toBe(true);
    expect(isRegular(bipartite(5, 6), 5)).toBe(false);
    const run = simulate(oralRegular<string>({ n: 12, t: 2, graph: bipartite(6, 6) }), ['a'], scripted([6, 7]));
    expect(Object.values(decided(run))).toEqual(Array(10).fill('a'));
  });

  test('in SM(m+d-1), loyal generals within d of each other can disagree; SM(n-2) unites each loyal part', () => {
    // The loyal parts are 1-2-3 and 4. With d = 1, an order reaches 2 in the last phase and never gets to 3.
    const graph = new Graph(5, [
      [0, 1],
      [1, 2],
      [2, 3],
      [0, 4],
    ]);
    const traitor = scripted([0], [show(1, 'a', 0)]);
    const run = (loyalDiameter?: number): unknown =>
      decided(simulate(signedGraph({ ...signing(5, 1), graph, loyalDiameter }), ['a'], traitor));
    expect(run(1)).toEqual({ 1: 'a', 2: 'a', 3: undefined, 4: undefined });
    expect(run()).toEqual({ 1: 'a', 2: 'a', 3: 'a', 4: undefined });
  });
});

test("Theorem 6's passive processor learns of a faulty sender from t+1 processors that relay twice", () => {
  const orders = [2, 3, 4].flatMap((to) => [show(to, `first for ${to}`, 0), show(to, `second for ${to}`, 0)]);
  // The traitors bring one value to t+1 signers, in the passive processor's eyes alone.
  const traitors = scripted([0, 1], orders, [], [show(5, 'first for 2', 0, 2, 1)]);
  const run = simulate(dolevStrongActive(signing(6, 2)), ['a'], traitors);
  expect(decided(run)).toEqual({ 2: undefined, 3: undefined, 4: undefined, 5: undefined });
});

test("with the median as their choice, OM and SM stay within the range of an unsteady sender's readings", () => {
  const readings = ['20', '22', '21'];
  const choose = median<string>((a, b) => Number(a) - Number(b));
  const spoken = scripted(
    [0],
    readings.map((value, index) => say(index + 1, value, 0)),
  );
  const written = scripted(
    [0],
    readings.map((value, index) => show(index + 1, value, 0)),
  );
  const agreed = { 1: '21', 2: '21', 3: '21' };
  expect(decided(simulate(oral({ n: 4, t: 1, choose }), readings, spoken))).toEqual(agreed);
  expect(decided(simulate(signed({ ...signing(4, 1), choose }), readings, written))).toEqual(agreed);
});
