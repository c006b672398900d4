import { AgreementError } from './errors.js';

export const MAX_PROCESSORS = 1000;
export const DEFAULT_MAX_MESSAGES = 2_000_000;
const MAX_GRAPH_SEARCH_STEPS = 200_000_000;

export function requireMessageLimit(name: string, messages: bigint | number, limit = DEFAULT_MAX_MESSAGES): void {
  if (messages <= limit) return;
  throw new AgreementError(
    'TOO_LARGE',
    `${name} would send ${formatCount(messages)} messages, over the limit of ${formatCount(limit)}; ` +
      'lower n or t, or raise the limit',
  );
}

function formatCount(count: bigint | number): string {
  const digits = BigInt(count).toString();
  if (digits.length <= 15) return count.toLocaleString('en-US');
  return `about ${digits[0]}.${digits[1]}e${digits.length - 1}`;
}

/** Ends a search of a graph that would run for minutes: regular sets can take exponential time to find. */
export class SearchBudget {
  private steps = 0;

  spend(steps: number): void {
    this.steps += steps;
    if (this.steps <= MAX_GRAPH_SEARCH_STEPS) return;
    throw new AgreementError(
      'TOO_LARGE',
      `finding this graph's disjoint paths takes over ${formatCount(MAX_GRAPH_SEARCH_STEPS)} steps; lower n or t`,
    );
  }
}
