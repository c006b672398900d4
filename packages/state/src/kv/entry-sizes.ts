// The ways in which an entry is measured.
import type { Entry } from '@strongkv/wire';
import { STATE_LIMITS } from '../limits.js';

/** At least what an entry's numbers and framing take, in a row or in a result. */
export const OVERHEAD_BYTES = 64;

/** In the quota, and in a result. */
export function entryBytes({ key, value }: Entry): number {
  return key.length + value.length + OVERHEAD_BYTES;
}

/** Whether so many entries, of this weight together, are more than one revision may delete. */
export function isOverDeleteWeight(
  { keys, weight }: { readonly keys: number; readonly weight: number },
  perKey: number,
): boolean {
  return weight + keys * perKey > STATE_LIMITS.deleteWeight;
}

export function describeDeleteWeight(perKey: number): string {
  return `${STATE_LIMITS.deleteWeight} bytes, counting ${perKey} more for each key`;
}

/** What replacing an entry moves: its value once, and its key in four rows. */
export function entryWeight({ key, value }: Entry): number {
  return 4 * key.length + value.length;
}
