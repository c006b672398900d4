// Where the search may go from one position. Steps that nobody saw (an expiry, an unknown outcome) are tried only
// where an answer calls for them. That loses no order, because such a step can always be put off until then, or
// until the grants change that it depends on.
import type { Result } from '@strongkv/wire';
import { AccessMoves, type UnseenStep } from './access-moves.js';
import { type AnsweredOperations, endOf } from './answered-operations.js';
import type { Answered } from './history.js';
import { alike, explains } from './match.js';
import { apply, type Call, endLease, isDenial, leaseOf, type State, type Transition } from './model.js';
import { isAccessChange } from './model-access.js';
import type { Keys } from './model-keys.js';
import { countLeading, leasesNamedBy } from './parts.js';
import type { CallGroup, UnknownOutcomes } from './unknown-outcomes.js';
import type { WatchConstraints } from './watches.js';

export interface Position {
  readonly state: State;
  /** The answers before this index are placed, but for those in `open`. */
  readonly cursor: number;
  /** Those of the lowest revision left that real time lets come next. */
  readonly open: readonly Answered[];
}

export interface Move {
  readonly to: Position;
  /** The unknown operation that it takes. */
  readonly group?: CallGroup;
  /** Every call of the group that could be used here has been placed already. */
  readonly isUsedUp?: boolean;
  /** The group's signer lacks the rights here. */
  readonly isDenied?: boolean;
}

export class SearchMoves {
  steps = 0;
  /** Of the current path. Entries beyond its revision are left over from other paths. */
  readonly past: Keys[] = [[]];

  constructor(
    private readonly answers: AnsweredOperations,
    private readonly unknowns: UnknownOutcomes,
    private readonly watches: WatchConstraints,
    private readonly clockSlackMs: number,
  ) {}

  /** Places every answer that there is no reason to put off. */
  settle(from: Position): Position {
    for (let position = from; ; ) {
      this.past[position.state.revision] = position.state.keys;
      position = this.widen(position);
      const next = this.answers.contradictedRead(position.state) ? undefined : this.forcedMove(position);
      if (!next) return position;
      position = next;
    }
  }

  private widen(position: Position): Position {
    const { inOrder } = this.answers;
    const deadline = this.deadlineOf(position);
    const revision = (position.open[0] ?? inOrder[position.cursor])?.outcome.revision;
    const open = [...position.open];
    let { cursor } = position;
    for (let next = inOrder[cursor]; next; next = inOrder[++cursor]) {
      if (next.outcome.revision !== revision || next.invokedAt > deadline) break;
      open.push(next);
    }
    return { state: position.state, cursor, open };
  }

  /** The next step comes no later than this, since some answer that is still to be placed had arrived by then. */
  private deadlineOf({ cursor, open }: Position): number {
    return open.reduce((time, answer) => Math.min(time, endOf(answer)), this.answers.firstEndFrom(cursor));
  }

  private forcedMove(position: Position): Position | undefined {
    const { state, open } = position;
    const writer = this.answers.writers.get(state.revision + 1);
    for (const answer of open) {
      const isWriter = answer === writer && !this.namesDoubtfulLease(answer);
      if (!isWriter && answer.outcome.revision !== state.revision) continue;
      const next = this.place(position, answer, this.run(state, answer));
      if (next && (isWriter || next.state === state)) return next;
    }
    return undefined;
  }

  private namesDoubtfulLease({ command }: Answered): boolean {
    return leasesNamedBy(command).some((id) => this.unknowns.grantsOf(id).length > 0);
  }

  private place({ state, cursor, open }: Position, answer: Answered, transition: Transition): Position | undefined {
    if (!explains(transition, answer.outcome) || !this.watches.allow(state, transition[0])) return undefined;
    return { state: transition[0], cursor, open: open.filter((other) => other !== answer) };
  }

  private run(state: State, call: Call): Transition {
    this.steps++;
    return apply(state, this.past, call);
  }

  /** The likeliest first. */
  *from(position: Position): Generator<Move, void> {
    const { state, open } = position;
    if (this.answers.contradictedRead(state)) return;
    const wanting: [Answered, Result][] = [];
    for (const answer of open) {
      const transition = this.run(state, answer);
      const to = this.place(position, answer, transition);
      if (to) yield { to };
      if (!to || this.namesDoubtfulLease(answer)) wanting.push([answer, transition[1]]);
    }
    const access = new AccessMoves(state.grants, this.unknowns);
    const steps = new Set<UnseenStep>();
    for (const [answer, modelled] of wanting) {
      if (this.mayComeNext(state, answer)) addAll(steps, access.toExplain(answer, modelled));
      addAll(steps, leasesAtIssue(answer, modelled));
    }
    const target = open[0]?.outcome.revision ?? 0;
    if (target > state.revision && !this.answers.writers.has(state.revision + 1)) {
      for (const move of this.unseenWrites(position)) {
        const next = move.to.state;
        if (move.group && move.isDenied) addAll(steps, access.toAllow(move.group.key, move.group.command));
        if (next.revision > state.revision && this.watches.allow(state, next) && this.unknowns.seenEntries.allow(next))
          yield move;
      }
      addAll(steps, this.unknowns.doubtfulLeases);
    }
    if (wanting.some(([answer]) => wasCompacted(answer))) addAll(steps, this.unknowns.compactions);
    for (const { command } of target === state.revision ? open : []) {
      if (isAccessChange(command)) addAll(steps, access.before(command));
    }
    yield* this.unseenUpkeep(position, steps, access);
  }

  /** Whether it needs no other step to make a revision first. */
  private mayComeNext({ revision }: State, answer: Answered): boolean {
    if (answer.outcome.revision !== revision + 1) return answer.outcome.revision === revision;
    return answer.command.type === 'revokeLease' || answer === this.answers.writers.get(revision + 1);
  }

  private *unseenWrites(position: Position): Generator<Move, void> {
    const { state } = position;
    const { pinned, writes } = this.unknowns;
    const author = pinned.get(state.revision + 1);
    if (author) return yield* this.spend(position, author);
    for (const id of new Set(state.keys.map(({ lease }) => lease))) yield* this.endings(position, id);

    const deadline = this.deadlineOf(position);
    const tried = new Set<CallGroup>();
    for (let index = countLeading(writes, ({ invokedAt }) => invokedAt <= deadline); index-- > 0; ) {
      const group = writes[index]?.group;
      if (!group || tried.has(group)) continue;
      tried.add(group);
      yield* this.spend(position, group);
    }
  }

  /** Steps that make no revision. `steps` grows on the way, by those that may have to come before the ones in it. */
  private *unseenUpkeep(position: Position, steps: Set<UnseenStep>, access: AccessMoves): Generator<Move, void> {
    const { state } = position;
    for (const step of steps) {
      for (const move of typeof step === 'bigint' ? this.leaseSteps(position, step) : this.spend(position, step)) {
        const { group, to } = move;
        if (group && move.isDenied) addAll(steps, access.toAllow(group.key, group.command));
        if (group && isAccessChange(group.command)) {
          addAll(steps, access.before(group.command));
          if (alike(to.state.grants, state.grants)) continue;
        }
        if (to.state !== state && to.state.revision === state.revision) yield move;
      }
    }
  }

  private *leaseSteps(position: Position, id: bigint): Generator<Move, void> {
    if (leaseOf(position.state, id)) yield* this.endings(position, id);
    else for (const group of this.unknowns.grantsOf(id)) yield* this.spend(position, group, id);
  }

  private *endings(position: Position, id: bigint): Generator<Move, void> {
    const lease = leaseOf(position.state, id);
    if (!lease) return;
    if (lease.startedAt + lease.ttlMs - this.clockSlackMs <= this.deadlineOf(position)) {
      this.steps++;
      yield { to: { ...position, state: endLease(position.state, id) } };
    } else {
      for (const group of this.unknowns.revocations.get(id) ?? []) yield* this.spend(position, group);
    }
  }

  private *spend(position: Position, group: CallGroup, leaseId = 0n): Generator<Move, void> {
    const deadline = this.deadlineOf(position);
    const [invokedAt = Infinity] = group.invocations;
    if (invokedAt > deadline) return;
    const command = group.command.type === 'grantLease' ? { ...group.command, id: leaseId } : group.command;
    const [state, result] = this.run(position.state, { key: group.key, command, invokedAt });
    const next = group.invocations[group.spent];
    yield {
      to: { ...position, state },
      group,
      isUsedUp: next === undefined || next > deadline,
      isDenied: isDenial(result),
    };
  }
}

function addAll<Item>(set: Set<Item>, items: readonly Item[]): void {
  for (const item of items) set.add(item);
}

const wasCompacted = ({ outcome: { result } }: Answered): boolean =>
  result.type === 'failure' && result.reason === 'compacted';

function leasesAtIssue({ command, outcome: { result } }: Answered, modelled: Result): bigint[] {
  if (result.type === 'lease') return [result.id];
  if (result.type !== 'leases' || modelled.type !== 'leases') return leasesNamedBy(command);
  // Every difference must be removed before the list can be placed, so one order is enough.
  const listed = result.leases.map(({ id }) => id);
  const held = modelled.leases.map(({ id }) => id);
  const surplus = held.filter((id) => !listed.includes(id));
  return [...surplus, ...listed.filter((id) => !held.includes(id))].slice(0, 1);
}
