// Put and delete.
import type { Task } from '@strongkv/storage';
import { type Delete, type DeleteResult, type Entry, type Put, type PutResult, toByteString } from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { CommandPostponed, failure } from '../execution/response.js';
import { requireLiveLease } from '../leases/leases.js';
import { STATE_LIMITS } from '../limits.js';
import type { PendingState } from '../rows/pending-state.js';
import { deleteEntry, loadLiveEntry, loadStoredEntry, putEntry, retireEntry } from './entries.js';
import { iterateKeys } from './key-iterators.js';
import { spanOf } from './key-span.js';
import { hasRoomForLargeDelete, isLarge, LargeDelete } from './large-delete.js';
import { pendingDeleteOf } from './pending-deletes.js';

/** What a put needs of the store. A transaction checks all its puts before it runs any. */
export function* checkPut(context: CommandContext, { key, lease, keepValue, keepLease }: Put): Task<void> {
  if ((keepValue || keepLease) && !(yield* context.countRead(loadLiveEntry(context.state, toByteString(key), key)))) {
    throw failure('key-not-found', 'the key does not exist, so it has no value or lease to keep');
  }
  if (lease !== 0n) yield* requireLiveLease(context, lease);
}

export function* put(context: CommandContext, command: Put): Task<PutResult> {
  const { state } = context;
  const { key } = command;
  const name = toByteString(key);
  const stored = yield* loadStoredEntry(state, name, key);
  const deleted = stored && pendingDeleteOf(state.head, name, stored);
  if (deleted) {
    context.countRetired(stored);
    yield* retireEntry(state, name, stored, deleted.revision);
  }
  const previous = deleted ? undefined : stored;
  const revision = state.head.revision + 1;
  if (previous) context.countReplaced(previous);
  context.addsData = true;
  yield* putEntry(state, name, previous, {
    key,
    value: previous && command.keepValue ? previous.value : command.value,
    createRevision: previous?.createRevision ?? revision,
    modRevision: revision,
    version: (previous?.version ?? 0) + 1,
    lease: previous && command.keepLease ? previous.lease : command.lease,
  });
  return previous && command.wantPrevious ? { previous: context.countReturned(previous) } : {};
}

export function* deleteRange(context: CommandContext, command: Delete): Task<DeleteResult> {
  if (context.state.featureVersion < 2) return yield* deleteRangeAtVersion1(context, command);
  const { state, deleted } = context;
  const keys = iterateKeys(state, spanOf(command.range), { isBulk: true });
  const deletedBefore = deleted.keys;
  const previous: Entry[] = [];
  // None is deleted before it is known whether they are few.
  const found = new Map<string, Entry>();
  let large: LargeDelete | undefined;
  for (let visit = yield* context.countRead(keys.next()); visit; visit = yield* context.countRead(keys.next())) {
    const { name, entry } = visit;
    if (!entry) continue;
    context.countDeleted(entry);
    if (command.wantPrevious) previous.push(context.countReturned(entry));
    if (!large && isLarge(deleted.keys, deleted.weight)) {
      large = beginLargeDelete(state);
      for (const earlier of found.values()) large.add(earlier);
      found.clear();
    }
    if (large) large.add(entry);
    else found.set(name, entry);
  }
  large?.finish();
  for (const [name, entry] of found) yield* deleteEntry(state, name, entry);
  return { deleted: deleted.keys - deletedBefore, previous };
}

function beginLargeDelete(state: PendingState): LargeDelete {
  if (hasRoomForLargeDelete(state)) return new LargeDelete(state);
  const { pendingDeletes, revision } = state.head;
  if (pendingDeletes.some((each) => each.revision <= revision)) throw new CommandPostponed();
  const limit = `the limit pendingDeletes (${STATE_LIMITS.pendingDeletes})`;
  throw failure(
    'change-too-large',
    `the command deletes many keys in more ranges than ${limit} allows: do it in parts`,
  );
}

function* deleteRangeAtVersion1(context: CommandContext, { range, wantPrevious }: Delete): Task<DeleteResult> {
  const keys = iterateKeys(context.state, spanOf(range));
  const found = new Map<string, Entry>();
  // All are read before any is deleted, so that a range over the limit is refused cheaply.
  for (let visit = yield* context.countRead(keys.next()); visit; visit = yield* context.countRead(keys.next())) {
    if (!visit.entry) continue;
    context.countReplaced(visit.entry);
    found.set(visit.name, visit.entry);
  }
  const previous = wantPrevious ? [...found.values()].map((entry) => context.countReturned(entry)) : [];
  for (const [name, entry] of found) yield* deleteEntry(context.state, name, entry);
  return { deleted: found.size, previous };
}
