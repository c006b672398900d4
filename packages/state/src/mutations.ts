// Put and delete.
import type { Task } from '#storage';
import { type Delete, type DeleteResult, type Entry, type Put, type PutResult, toByteString } from '#wire';
import type { Call } from './call.js';
import { deleteEntry, loadEntry, putEntry } from './entries.js';
import { requireLiveLease } from './leases.js';
import { failure } from './response.js';
import { spanOf } from './span.js';
import { walk } from './walk.js';

/** What a put needs of the store. A transaction checks all its puts before it runs any. */
export function* checkPut(call: Call, { key, lease, keepValue, keepLease }: Put): Task<void> {
  if ((keepValue || keepLease) && !(yield* call.reading(loadEntry(call.draft, toByteString(key), key)))) {
    throw failure('key-not-found', 'the key does not exist, so it has no value or lease to keep');
  }
  if (lease !== 0n) yield* requireLiveLease(call, lease);
}

export function* put(call: Call, command: Put): Task<PutResult> {
  const { draft } = call;
  const { key } = command;
  const name = toByteString(key);
  const previous = yield* loadEntry(draft, name, key);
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

export function* deleteRange(call: Call, { range, wantPrevious }: Delete): Task<DeleteResult> {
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
