// Writing the change log.
import { compareBytes, type KeyChange, Revision, RevisionRun } from '@strongkv/wire';
import { OVERHEAD_BYTES } from '../kv/entry-sizes.js';
import { STATE_LIMITS } from '../limits.js';
import { partRow, revisionRow } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

/** Makes one revision of the changes so far, if there are any. It cannot be undone, so it comes last. */
export function sealRevision(draft: PendingState): void {
  if (!draft.hasChanges) return;
  if (draft.parts.length > 0) logParts(draft);
  const { head, changes, parts } = draft;
  if (head.purgedRevision === head.revision) head.oldestChangeMs = head.timeMs;
  head.revision++;
  draft.run.push({ changes, parts });
  for (const { key } of changes) draft.runBytes += key.length + OVERHEAD_BYTES / 4;
  for (const { lowest, highest } of parts) draft.runBytes += lowest.length + highest.length + OVERHEAD_BYTES / 4;
  draft.changes = [];
  draft.parts = [];
  draft.markChanged();
  if (head.revision % STATE_LIMITS.runRevisions === 0 || draft.runBytes >= STATE_LIMITS.runBytes) logRun(draft);
}

/** Revisions share a row, because a row of its own would cost a put nearly as much as its entry does. */
export function logRun(draft: PendingState): void {
  const { head, run } = draft;
  if (run.length === 0) return;
  draft.set(revisionRow(head.revision), RevisionRun.encode({ timeMs: head.timeMs, revisions: run }));
  draft.run = [];
  draft.runBytes = 0;
}

/** Moves the changes so far into parts, so that nobody need hold all those of a large revision at once. */
export function logParts(draft: PendingState): void {
  let part: KeyChange[] = [];
  let bytes = 0;
  for (const change of draft.changes) {
    part.push(change);
    bytes += change.key.length;
    if (part.length < STATE_LIMITS.partChanges && bytes < STATE_LIMITS.partBytes) continue;
    logPart(draft, part);
    [part, bytes] = [[], 0];
  }
  if (part.length > 0) logPart(draft, part);
  draft.changes = [];
}

function logPart(draft: PendingState, changes: readonly KeyChange[]): void {
  const keys = changes.map(({ key }) => key);
  const lowest = keys.reduce((a, b) => (compareBytes(a, b) <= 0 ? a : b));
  const highest = keys.reduce((a, b) => (compareBytes(a, b) >= 0 ? a : b));
  draft.set(partRow(draft.head.revision + 1, draft.parts.length), Revision.encode({ changes, parts: [] }));
  draft.parts.push({ changes: changes.length, lowest, highest });
}
