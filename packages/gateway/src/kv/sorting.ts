// Sorting and filtering entries as the store does, for the reads that the gateway answers from plain pages.
import { compareBytes, type Entry, type Range, type SortField } from '@strongkv/wire';

type Order = (a: Entry, b: Entry) => number;

const ORDERS: Record<SortField, Order> = {
  BY_KEY: (a, b) => compareBytes(a.key, b.key),
  BY_VERSION: (a, b) => a.version - b.version,
  BY_CREATE_REVISION: (a, b) => a.createRevision - b.createRevision,
  BY_MOD_REVISION: (a, b) => a.modRevision - b.modRevision,
  BY_VALUE: (a, b) => compareBytes(a.value, b.value),
};

/** A sort is stable, so ties stay in key order in both directions. */
export function orderOf({ sortBy, reverse }: Range): Order {
  return reverse ? (a, b) => ORDERS[sortBy](b, a) : ORDERS[sortBy];
}

const within = (revision: number, min: number, max: number): boolean =>
  revision >= min && (max === 0 || revision <= max);

export function passesFilter({ filter }: Range, { createRevision, modRevision }: Entry): boolean {
  if (!filter) return true;
  const { minCreate, maxCreate, minMod, maxMod } = filter;
  return within(createRevision, minCreate, maxCreate) && within(modRevision, minMod, maxMod);
}
