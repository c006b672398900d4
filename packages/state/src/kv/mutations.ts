// Put and delete.
import type { Task } from '@strongkv/storage';
import { type Delete, type DeleteResult, type Entry, type Put, type PutResult, toByteString } from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { CommandPostponed, failure } from '../execution/response.js';
import { requireLiveLease } from '../leases/leases.js';
import { STATE_LIMITS } from '../limits.js';
import type { PendingState } from '../rows/pending-state.js';
import { deleteEntry, loadLiveEntry, loadStoredEntry, putEntry, retireEntry } from './entries.js';
import { walk } from './key-iterators.js';
import { spanOf } from './key-span.js';
import { hasRoomForLargeDelete, isLarge, LargeDelete } from './large-delete.js';
import { pendingDeleteOf } from './pending-deletes.js';

/** What a put needs of the store. A transaction checks all its puts before it runs any. */
export function* checkPut(call: CommandContext, { key, lease, keepValue, keepLease }: Put): Task<void> {
  if ((keepValue || keepLease) && !(yield* call.reading(loadLiveEntry(call.draft, toByteString(key), key)))) {
    throw failure('key-not-found', 'the key does not exist, so it has no value or lease to keep');
  }
  if (lease !== 0n) yield* requireLiveLease(call, lease);
}

export function* put(call: CommandContext, command: Put): Task<PutResult> {
  const { draft } = call;
  const { key } = command;
  const name = toByteString(key);
  const stored = yield* loadStoredEntry(draft, name, key);
  const deleted = stored && pendingDeleteOf(draft.head, name, stored);
  if (deleted) {
    call.retiring(stored);
    yield* retireEntry(draft, name, stored, deleted.revision);
  }
  const previous = deleted ? undefined : stored;
  const revision = draft.head.revision + 1;
  if (previous) call.replacing(previous);
  call.addsData = true;
  yield* putEntry(draft, name, previous, {
    key,
    value: previous && command.keepValue ? previous.value : command.value,
    createRevision: previous?.createRevision ?? revision,
    modRevision: revision,
    version: (previous?.version ?? 0) + 1,
    lease: previous && command.keepLease ? previous.lease : command.lease,
  });
  return previous && command.wantPrevious ? { previous: call.returning(previous) } : {};
}

export function* deleteRange(call: CommandContext, command: Delete): Task<DeleteResult> {
  if (call.draft.featureVersion < 2) return yield* deleteRangeAtVersion1(call, command);
  const { draft, deleted } = call;
  const keys = walk(draft, spanOf(command.range), { isBulk: true });
  const deletedBefore = deleted.keys;
  const previous: Entry[] = [];
  // None is deleted before it is known whether they are few.
  const found = new Map<string, Entry>();
  let large: LargeDelete | undefined;
  for (let visit = yield* call.reading(keys.next()); visit; visit = yield* call.reading(keys.next())) {
    const { name, entry } = visit;
    if (!entry) continue;
    call.deleting(entry);
    if (command.wantPrevious) previous.push(call.returning(entry));
    if (!large && isLarge(deleted.keys, deleted.weight)) {
      large = beginLargeDelete(draft);
      for (const earlier of found.values()) large.add(earlier);
      found.clear();
    }
    if (large) large.add(entry);
    else found.set(name, entry);
  }
  large?.finish();
  for (const [name, entry] of found) yield* deleteEntry(draft, name, entry);
  return { deleted: deleted.keys - deletedBefore, previous };
}

function beginLargeDelete(draft: PendingState): LargeDelete {
  if (hasRoomForLargeDelete(draft)) return new LargeDelete(draft);
  const { pendingDeletes, revision } = draft.head;
  if (pendingDeletes.some((each) => each.revision <= revision)) throw new CommandPostponed();
  const limit = `the limit pendingDeletes (${STATE_LIMITS.pendingDeletes})`;
  throw failure(
    'change-too-large',
    `the command deletes many keys in more ranges than ${limit} allows: do it in parts`,
  );
}

function* deleteRangeAtVersion1(call: CommandContext, { range, wantPrevious }: Delete): Task<DeleteResult> {
  const keys = walk(call.draft, spanOf(range));
  const doomed = new Map<string, Entry>();
  // All are read before any is deleted, so that a range over the limit is refused cheaply.
  for (let visit = yield* call.reading(keys.next()); visit; visit = yield* call.reading(keys.next())) {
    if (!visit.entry) continue;
    call.replacing(visit.entry);
    doomed.set(visit.name, visit.entry);
  }
  const previous = wantPrevious ? [...doomed.values()].map((entry) => call.returning(entry)) : [];
  for (const [name, entry] of doomed) yield* deleteEntry(call.draft, name, entry);
  return { deleted: doomed.size, previous };
}
