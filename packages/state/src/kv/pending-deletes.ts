// A large delete takes effect in one revision, but leaves its entries in their rows, to be swept by later blocks.
// Until then the head lists it, and every reader of entries asks here which of them are deleted.
import { type Entry, type PendingDelete, toByteString } from '@strongkv/wire';
import type { Head } from '../rows/head.js';
import type { PendingState } from '../rows/pending-state.js';

/** With its bounds as byte strings. */
export interface NamedDelete extends PendingDelete {
  readonly firstName: string;
  readonly lastName: string;
}

/** A head's list is replaced and never changed, so all reads of one state share this. */
const named = new WeakMap<readonly PendingDelete[], readonly NamedDelete[]>();

export function pendingDeletesOf({ pendingDeletes }: Head): readonly NamedDelete[] {
  let list = named.get(pendingDeletes);
  if (!list) {
    list = pendingDeletes.map((each) => ({
      ...each,
      firstName: toByteString(each.first),
      lastName: toByteString(each.last),
    }));
    named.set(pendingDeletes, list);
  }
  return list;
}

const spans = ({ firstName, lastName }: NamedDelete, name: string): boolean => firstName <= name && name <= lastName;

/** The delete that has ended a stored entry, if any has. */
export function pendingDeleteOf(head: Head, name: string, { modRevision, lease }: Entry): NamedDelete | undefined {
  if (head.pendingDeletes.length === 0) return undefined;
  return pendingDeletesOf(head).find(
    (each) => modRevision < each.revision && (each.lease === 0n || each.lease === lease) && spans(each, name),
  );
}

/** False if a key of this lease is surely live, so that its entry need not be read. */
export function mayBeDeleted(head: Head, name: string, lease: bigint): boolean {
  return pendingDeletesOf(head).some((each) => (each.lease === 0n || each.lease === lease) && spans(each, name));
}

/** For a key that is put. A range read can then no longer jump over the deleted entries around it. */
export function noteLiveKey({ head }: PendingState, name: string): void {
  if (head.pendingDeletes.length === 0) return;
  const becomesMixed = pendingDeletesOf(head).map((each) => !each.isMixed && spans(each, name));
  if (!becomesMixed.includes(true)) return;
  head.pendingDeletes = head.pendingDeletes.map((each, at) => (becomesMixed[at] ? { ...each, isMixed: true } : each));
}
