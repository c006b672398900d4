// The ways in which an entry is measured.
import type { Entry } from '@strongkv/wire';

/** At least what an entry's numbers and framing take, in a row or in a result. */
export const OVERHEAD_BYTES = 64;

/** In the quota, and in a result. */
export function entryBytes({ key, value }: Entry): number {
  return key.length + value.length + OVERHEAD_BYTES;
}

/** What replacing an entry moves: its value once, and its key in four rows. */
export function entryWeight({ key, value }: Entry): number {
  return 4 * key.length + value.length;
}
