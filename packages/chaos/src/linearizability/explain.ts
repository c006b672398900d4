// Saying why a history has no order.
import type { AnsweredOperations } from './answered-operations.js';
import { describeEntries, describeGrants, describeOperation, describeResult } from './describe.js';
import type { Answered, CheckFailure } from './history.js';
import { apply, type Past, type State } from './model.js';
import { read } from './model-keys.js';
import type { Position } from './moves.js';

type Explanation = Pick<CheckFailure, 'explanation' | 'suspects'>;

const MAX_SUSPECTS = 8;

export function explainRegression(earlier: Answered, later: Answered): Explanation {
  const lines = [
    `The revision went back from ${earlier.outcome.revision} to ${later.outcome.revision}:`,
    `  ${describeOperation(earlier)}`,
    `  ${describeOperation(later)}`,
  ];
  return { explanation: lines.join('\n'), suspects: [earlier, later] };
}

export function explainDeadEnd(
  { state, cursor, open }: Position,
  past: Past,
  answers: AnsweredOperations,
): Explanation {
  const progress = `${cursor - open.length} of ${answers.inOrder.length} answers`;
  const lines = [`The best order explains ${progress}, and reaches ${describeState(state)}.`];
  const misread = answers.contradictedRead(state);
  if (misread) {
    const expected = describeResult({ type: 'range', ...read(state.keys, misread.query) });
    lines.push('A later read of that revision differs:', `  ${describeOperation(misread.operation)}`);
    return { explanation: [...lines, `    the model gives ${expected}`].join('\n'), suspects: [misread.operation] };
  }
  const suspects = open.slice(0, MAX_SUSPECTS);
  lines.push('Nothing that may come next fits, even after an expiry or an operation of unknown outcome:');
  for (const suspect of suspects) {
    const [next, result] = apply(state, past, suspect);
    lines.push(`  ${describeOperation(suspect)}`);
    lines.push(`    the model gives ${describeResult(result)} at revision ${next.revision}`);
  }
  return { explanation: lines.join('\n'), suspects };
}

function describeState({ revision, keys, leases, grants }: State): string {
  const held = leases.map(({ id, startedAt, ttlMs }) => `, lease ${id} until ${Math.round(startedAt + ttlMs)} ms`);
  return `revision ${revision} with ${describeEntries(keys)}${held.join('')}${grants.length > 0 ? `, ${describeGrants(grants)}` : ''}`;
}
