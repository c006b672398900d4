// The answered operations. Their revisions fix most of the order, which is what keeps the search small.
import type { Range, Result } from '@strongkv/wire';
import { type Answered, isAnswered, type Operation } from './history.js';
import { alike, comparable } from './match.js';
import type { State } from './model.js';
import { read } from './model-keys.js';
import { addTo, visitResults } from './parts.js';

export interface PastRead {
  readonly operation: Answered;
  readonly query: Range;
  readonly result: Result;
}

export const endOf = (operation: Operation | undefined): number => operation?.completedAt ?? Infinity;

export class AnsweredOperations {
  /** By revision, then by invocation. */
  readonly inOrder: readonly Answered[];
  /** The operation whose result shows that it made a revision. */
  readonly writers = new Map<number, Answered>();
  private readonly pastReads = new Map<number, PastRead[]>();
  private readonly firstToEnd: Answered[];

  constructor(operations: readonly Operation[]) {
    this.inOrder = operations
      .filter(isAnswered)
      .sort((a, b) => a.outcome.revision - b.outcome.revision || a.invokedAt - b.invokedAt);
    this.firstToEnd = [...this.inOrder];
    for (let index = this.inOrder.length - 2; index >= 0; index--) {
      const later = this.firstToEnd[index + 1];
      if (later && endOf(later) < endOf(this.inOrder[index])) this.firstToEnd[index] = later;
    }
    for (const operation of this.inOrder) this.index(operation);
  }

  private index(operation: Answered): void {
    const { command, outcome } = operation;
    visitResults(command, outcome.result, (part, result) => {
      if (result.type === 'put' || (result.type === 'delete' && result.deleted > 0)) {
        this.writers.set(outcome.revision, operation);
      } else if (part.type === 'range' && result.type === 'range' && part.revision !== 0) {
        addTo(this.pastReads, part.revision, { operation, query: part, result });
      }
    });
  }

  /** The earliest completion from this place in `inOrder` on. */
  firstEndFrom(index: number): number {
    return endOf(this.firstToEnd[index]);
  }

  /** An operation that began after another had ended, and yet reports a lower revision. */
  findRegression(): readonly [earlier: Answered, later: Answered] | undefined {
    for (const [index, later] of this.inOrder.entries()) {
      const earlier = this.firstToEnd[index];
      if (earlier && endOf(earlier) < later.invokedAt) return [earlier, later];
    }
    return undefined;
  }

  /**
   * Reads of an old revision are checked as soon as the search reaches that revision. So how it came to a state never
   * matters afterwards, and states can be remembered without their past.
   */
  contradictedRead({ revision, keys }: State): PastRead | undefined {
    return this.pastReads.get(revision)?.find(({ query, result }) => {
      return !alike({ type: 'range', ...read(keys, query) }, comparable(result));
    });
  }
}
