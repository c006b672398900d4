// A depth-first search for one order of the operations that real time allows and the model explains (Wing and Gong,
// 1993), with a memory of dead ends. docs/chaos.md describes what prunes it.
import { AnsweredOperations } from './answered-operations.js';
import { blame, type Cause, DeadEnds } from './dead-ends.js';
import { explainDeadEnd, explainRegression } from './explain.js';
import type { CheckOptions, CheckResult, Operation } from './history.js';
import { initialState, type Past } from './model.js';
import { type Move, type Position, SearchMoves } from './moves.js';
import { type CallGroup, UnknownOutcomes } from './unknown-outcomes.js';
import { WatchConstraints } from './watches.js';

/** A sound history of the workload takes under two steps an operation. */
const BASE_STEPS = 2_000_000;
const STEPS_PER_OPERATION = 10;

interface Frame {
  readonly move: Move;
  readonly position: Position;
  readonly untried: Iterator<Move, void>;
  readonly usedUp: { readonly to: Position; readonly group: CallGroup }[];
  readonly cause: Cause;
}

/** The history must be all that ever reached the store, which starts empty. */
export function checkHistory(operations: readonly Operation[], options: CheckOptions = {}): CheckResult {
  const watches = new WatchConstraints(options.watches ?? [], operations);
  const disorder = watches.findDisorder();
  if (disorder) return { verdict: 'violation', steps: 0, suspects: [], explanation: `Out of order: ${disorder}.` };
  const result = findOrder(operations, watches, options);
  if (result.verdict !== 'violation' || !options.watches?.length) return result;

  const ofCalls = findOrder(operations, new WatchConstraints([], operations), options);
  if (ofCalls.verdict !== 'linearizable') return ofCalls;
  const detail = watches.mismatch?.explanation ?? 'they show an entry that no call can have written';
  return { ...result, explanation: `No order of the calls gives the events that watches reported: ${detail}.` };
}

function findOrder(operations: readonly Operation[], watches: WatchConstraints, options: CheckOptions): CheckResult {
  const { clockSlackMs = 0, checkLeaseTimes = true } = options;
  const { maxSteps = BASE_STEPS + STEPS_PER_OPERATION * operations.length } = options;
  const answers = new AnsweredOperations(operations);
  const regression = answers.findRegression();
  if (regression) return { verdict: 'violation', steps: 0, ...explainRegression(...regression) };

  const unknowns = new UnknownOutcomes(operations, answers, watches);
  const moves = new SearchMoves(answers, unknowns, watches, checkLeaseTimes ? clockSlackMs : Infinity);
  const search = new LinearizationSearch(moves, { state: initialState(operations), cursor: 0, open: [] });
  const verdict = search.run(maxSteps);
  const { steps } = moves;
  if (verdict === 'linearizable') return { verdict, steps };
  const { explanation, suspects } = explainDeadEnd(search.furthest, search.pastOfFurthest(), answers);
  const preface = verdict === 'gave up' ? `The search gave up after ${steps} steps. ` : '';
  return { verdict, steps, suspects, explanation: preface + explanation };
}

const placedAt = ({ cursor, open }: Position): number => cursor - open.length;

class LinearizationSearch {
  furthest: Position;
  private readonly path: Frame[] = [];
  private readonly deadEnds = new DeadEnds();

  constructor(
    private readonly moves: SearchMoves,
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
      else if (move.group && move.isUsedUp) frame.usedUp.push({ to: move.to, group: move.group });
      else this.enter(move);
    }
    return 'violation';
  }

  pastOfFurthest(): Past {
    return this.moves.past.with(this.furthest.state.revision, this.furthest.state.keys);
  }

  private enter(move: Move): void {
    if (move.group) move.group.spent++;
    const known = this.deadEnds.causeAt(move.to);
    if (known) return this.undo(move, known);
    const position = this.moves.settle(move.to);
    const knownLater = this.deadEnds.causeAt(position);
    if (knownLater) {
      this.deadEnds.add(move.to, knownLater);
      return this.undo(move, knownLater);
    }
    if (placedAt(position) > placedAt(this.furthest) || this.furthest === this.start) this.furthest = position;
    this.path.push({ move, position, untried: this.moves.from(position), usedUp: [], cause: new Map() });
  }

  private abandon({ move, position, usedUp, cause }: Frame): void {
    // A group that ran out is not to blame if its move would have led to a known dead end.
    for (const { to, group } of usedUp) blame(cause, this.deadEnds.causeAt(to) ?? new Map([[group, group.spent]]));
    this.deadEnds.add(position, cause);
    if (placedAt(position) > placedAt(move.to)) this.deadEnds.add(move.to, cause);
    this.path.pop();
    this.undo(move, cause);
  }

  private undo({ group }: Move, cause: Cause): void {
    if (group) group.spent--;
    const parent = this.path.at(-1);
    if (parent) blame(parent.cause, cause, group);
  }
}
