// Comparing what the model gives with what a client got.
import type { OperationResult, Outcome, Result } from '@strongkv/wire';
import type { Transition } from './model.js';
import { byHolder } from './model-access.js';
import { order } from './model-keys.js';

export function explains([state, result]: Transition, outcome: Outcome): boolean {
  return state.revision === outcome.revision && alike(result, comparable(outcome.result));
}

/** A failure's wording and the order of a list of leases or grants are the store's own business. */
export function comparable(result: Result): Result {
  if (result.type === 'failure') return { ...result, message: '' };
  if (result.type === 'leases') return { ...result, leases: result.leases.toSorted((a, b) => Number(a.id - b.id)) };
  if (result.type === 'grants') return { ...result, grants: result.grants.toSorted(byHolder) };
  return result.type === 'range' || result.type === 'txn' ? withoutTotals(result) : result;
}

/** Whether a sorted range has one depends on the feature version, which the model does not know. */
function withoutTotals(result: OperationResult): OperationResult {
  if (result.type === 'txn') return { ...result, results: result.results.map(withoutTotals) };
  return result.type === 'range' && result.total !== undefined ? { ...result, total: undefined } : result;
}

const isRecord = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;

/** Deep equality of messages, in which a Buffer equals a Uint8Array and an undefined field equals a missing one. */
export function alike(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (!isRecord(a) || !isRecord(b)) return false;
  if (a instanceof Uint8Array) return b instanceof Uint8Array && order(a, b) === 0;
  if (Array.isArray(a)) return Array.isArray(b) && a.length === b.length && a.every((item, at) => alike(item, b[at]));
  for (const field in a) if (!alike(a[field], b[field])) return false;
  for (const field in b) if (a[field] === undefined && b[field] !== undefined) return false;
  return true;
}
