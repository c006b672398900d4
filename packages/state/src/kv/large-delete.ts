// The two halves of a large delete: the revision, which only reads and logs its keys, and the sweep, which moves its
// entries into history a step in each block.
import type { Task } from '@strongkv/storage';
import { Entry, fromByteString, invariant } from '@strongkv/wire';
import { logParts } from '../history/change-log-writer.js';
import { keysOf } from '../leases/lease-rows.js';
import { STATE_LIMITS } from '../limits.js';
import { Cursor } from '../rows/cursor.js';
import { FORMATS } from '../rows/head.js';
import { rowsUnder, SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { loadStoredEntry, logChange, retireEntry, withKey } from './entries.js';
import { type NamedDelete, pendingDeleteOf, pendingDeletesOf } from './pending-deletes.js';

export function isLarge(keys: number, weight: number): boolean {
  return keys > STATE_LIMITS.eagerKeys || weight > STATE_LIMITS.eagerWeight;
}

export function hasRoomForLargeDelete({ head }: PendingState): boolean {
  return head.pendingDeletes.length < STATE_LIMITS.pendingDeletes;
}

/** It must be given every live entry of one range or lease, in key order. It keeps none of their values. */
export class LargeDelete {
  private bounds: { readonly first: Uint8Array; readonly last: Uint8Array } | undefined;
  private unloggedBytes = 0;

  constructor(
    private readonly state: PendingState,
    private readonly lease = 0n,
  ) {}

  add(entry: Entry): void {
    const { state } = this;
    const { key } = entry;
    this.bounds = { first: this.bounds?.first ?? key, last: key };
    logChange(state, key, entry, true);
    this.unloggedBytes += key.length;
    if (state.changes.length < STATE_LIMITS.partChanges && this.unloggedBytes < STATE_LIMITS.partBytes) return;
    logParts(state);
    this.unloggedBytes = 0;
  }

  finish(): void {
    const { state, bounds, lease } = this;
    if (!bounds) return;
    const { head } = state;
    // Even a few changes go into a part, which is how watches hear of keys whose rows were not written.
    logParts(state);
    head.formatVersion = FORMATS.withPendingDeletes;
    const pending = { ...bounds, revision: head.revision + 1, lease, isMixed: lease !== 0n };
    head.pendingDeletes = [...head.pendingDeletes, pending];
  }
}

/** Sweeps the oldest deletes until it has done about `work`. */
export function* sweepDeletes(state: PendingState, work: number): Task<void> {
  const { head } = state;
  const lastWork = state.work + work;
  while (head.pendingDeletes.length > 0 && state.work < lastWork) {
    const [oldest] = pendingDeletesOf(head);
    invariant(oldest, 'a delete is pending');
    const first = yield* sweep(state, oldest, lastWork);
    const { revision, last, lease, isMixed } = oldest;
    const rest = head.pendingDeletes.slice(1);
    head.pendingDeletes = first ? [{ revision, first, last, lease, isMixed }, ...rest] : rest;
    // Where a page ends depends on the rows that it steps over.
    state.markChanged();
  }
}

/** Gives the key to go on from, if the work ran out. */
function* sweep(state: PendingState, pending: NamedDelete, lastWork: number): Task<Uint8Array | undefined> {
  const isRange = pending.lease === 0n;
  const prefix = isRange ? SECTIONS.entries : keysOf(pending.lease);
  const cursor = new Cursor(state, rowsUnder(prefix, pending.firstName, `${pending.lastName}\0`));
  for (let row = yield* cursor.next(), isFirst = true; row; row = yield* cursor.next(), isFirst = false) {
    const name = row.key.slice(prefix.length);
    const key = fromByteString(name);
    if (!isFirst && state.work >= lastWork) return key;
    const entry = isRange ? withKey(Entry.decode(row.value), key) : yield* loadStoredEntry(state, name, key);
    invariant(entry, "a lease's keys exist");
    const deleted = pendingDeleteOf(state.head, name, entry);
    if (deleted) yield* retireEntry(state, name, entry, deleted.revision);
  }
  return undefined;
}
