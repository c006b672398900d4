// A depth-first search for one order of the operations that real time allows and the model explains (Wing and Gong,
// 1993), with a memory of dead ends. docs/chaos.md describes what prunes it.
import { Answers } from './answers.js';
import { blame, type Cause, DeadEnds } from './dead-ends.js';
import { explainDeadEnd, explainRegression } from './explain.js';
import type { CheckOptions, CheckResult, Operation } from './history.js';
import { initialState, type Past } from './model.js';
import { type Move, Moves, type Position } from './moves.js';
import { type Stock, Unknowns } from './unknowns.js';
import { WatchEvidence } from './watches.js';

/** A sound history of the workload takes under two steps an operation. */
const BASE_STEPS = 2_000_000;
const STEPS_PER_OPERATION = 10;

interface Frame {
  readonly move: Move;
  readonly position: Position;
  readonly untried: Iterator<Move, void>;
  readonly soldOut: { readonly to: Position; readonly stock: Stock }[];
  readonly cause: Cause;
}

/** The history must be all that ever reached the store, which starts empty. */
export function checkHistory(operations: readonly Operation[], options: CheckOptions = {}): CheckResult {
  const watches = new WatchEvidence(options.watches ?? [], operations);
  const disorder = watches.findDisorder();
  if (disorder) return { verdict: 'violation', steps: 0, suspects: [], explanation: `Out of order: ${disorder}.` };
  const result = findOrder(operations, watches, options);
  if (result.verdict !== 'violation' || !options.watches?.length) return result;

  const ofCalls = findOrder(operations, new WatchEvidence([], operations), options);
  if (ofCalls.verdict !== 'linearizable') return ofCalls;
  const detail = watches.mismatch?.explanation ?? 'they show an entry that no call can have written';
  return { ...result, explanation: `No order of the calls gives the events that watches reported: ${detail}.` };
}

function findOrder(operations: readonly Operation[], watches: WatchEvidence, options: CheckOptions): CheckResult {
  const { clockSlackMs = 0, checkLeaseTimes = true } = options;
  const { maxSteps = BASE_STEPS + STEPS_PER_OPERATION * operations.length } = options;
  const answers = new Answers(operations);
  const regression = answers.findRegression();
  if (regression) return { verdict: 'violation', steps: 0, ...explainRegression(...regression) };

  const unknowns = new Unknowns(operations, answers, watches);
  const moves = new Moves(answers, unknowns, watches, checkLeaseTimes ? clockSlackMs : Infinity);
  const search = new Search(moves, { state: initialState(operations), cursor: 0, open: [] });
  const verdict = search.run(maxSteps);
  const { steps } = moves;
  if (verdict === 'linearizable') return { verdict, steps };
  const { explanation, suspects } = explainDeadEnd(search.furthest, search.pastOfFurthest(), answers);
  const preface = verdict === 'gave up' ? `The search gave up after ${steps} steps. ` : '';
  return { verdict, steps, suspects, explanation: preface + explanation };
}

const placedAt = ({ cursor, open }: Position): number => cursor - open.length;

class Search {
  furthest: Position;
  private readonly path: Frame[] = [];
  private readonly deadEnds = new DeadEnds();

  constructor(
    private readonly moves: Moves,
    private readonly start: Position,
  ) {
    this.furthest = start;
  }

  run(maxSteps: number): CheckResult['verdict'] {
    this.enter({ to: this.start });
    for (let frame = this.path.at(-1); frame; frame = this.path.at(-1)) {
      if (++this.moves.steps > maxSteps) return 'gave up';
      if (frame.position.open.length === 0) return 'linearizable';
      const { value: move } = frame.untried.next();
      if (!move) this.abandon(frame);
      else if (move.stock && move.isSoldOut) frame.soldOut.push({ to: move.to, stock: move.stock });
      else this.enter(move);
    }
    return 'violation';
  }

  pastOfFurthest(): Past {
    return this.moves.past.with(this.furthest.state.revision, this.furthest.state.keys);
  }

  private enter(move: Move): void {
    if (move.stock) move.stock.spent++;
    const known = this.deadEnds.causeAt(move.to);
    if (known) return this.undo(move, known);
    const position = this.moves.settle(move.to);
    const knownLater = this.deadEnds.causeAt(position);
    if (knownLater) {
      this.deadEnds.add(move.to, knownLater);
      return this.undo(move, knownLater);
    }
    if (placedAt(position) > placedAt(this.furthest) || this.furthest === this.start) this.furthest = position;
    this.path.push({ move, position, untried: this.moves.from(position), soldOut: [], cause: new Map() });
  }

  private abandon({ move, position, soldOut, cause }: Frame): void {
    // A stock that ran out is not to blame if its move would have led to a known dead end.
    for (const { to, stock } of soldOut) blame(cause, this.deadEnds.causeAt(to) ?? new Map([[stock, stock.spent]]));
    this.deadEnds.add(position, cause);
    if (placedAt(position) > placedAt(move.to)) this.deadEnds.add(move.to, cause);
    this.path.pop();
    this.undo(move, cause);
  }

  private undo({ stock }: Move, cause: Cause): void {
    if (stock) stock.spent--;
    const parent = this.path.at(-1);
    if (parent) blame(parent.cause, cause, stock);
  }
}
