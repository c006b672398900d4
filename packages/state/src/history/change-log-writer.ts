// Writing the change log.
import { compareBytes, type KeyChange, Revision, RevisionRun } from '@strongkv/wire';
import { OVERHEAD_BYTES } from '../kv/entry-sizes.js';
import { STATE_LIMITS } from '../limits.js';
import { partRow, revisionRow } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

/** Makes one revision of the changes so far, if there are any. It cannot be undone, so it comes last. */
export function sealRevision(state: PendingState): void {
  if (!state.hasChanges) return;
  if (state.parts.length > 0) logParts(state);
  const { head, changes, parts } = state;
  if (head.purgedRevision === head.revision) head.oldestChangeMs = head.timeMs;
  head.revision++;
  state.run.push({ changes, parts });
  for (const { key } of changes) state.runBytes += key.length + OVERHEAD_BYTES / 4;
  for (const { lowest, highest } of parts) state.runBytes += lowest.length + highest.length + OVERHEAD_BYTES / 4;
  state.changes = [];
  state.parts = [];
  state.markChanged();
  if (head.revision % STATE_LIMITS.runRevisions === 0 || state.runBytes >= STATE_LIMITS.runBytes) logRun(state);
}

/** Revisions share a row, because a row of its own would cost a put nearly as much as its entry does. */
export function logRun(state: PendingState): void {
  const { head, run } = state;
  if (run.length === 0) return;
  state.set(revisionRow(head.revision), RevisionRun.encode({ timeMs: head.timeMs, revisions: run }));
  state.run = [];
  state.runBytes = 0;
}

/** Moves the changes so far into parts, so that nobody need hold all those of a large revision at once. */
export function logParts(state: PendingState): void {
  let part: KeyChange[] = [];
  let bytes = 0;
  for (const change of state.changes) {
    part.push(change);
    bytes += change.key.length;
    if (part.length < STATE_LIMITS.partChanges && bytes < STATE_LIMITS.partBytes) continue;
    logPart(state, part);
    [part, bytes] = [[], 0];
  }
  if (part.length > 0) logPart(state, part);
  state.changes = [];
}

function logPart(state: PendingState, changes: readonly KeyChange[]): void {
  const keys = changes.map(({ key }) => key);
  const lowest = keys.reduce((a, b) => (compareBytes(a, b) <= 0 ? a : b));
  const highest = keys.reduce((a, b) => (compareBytes(a, b) >= 0 ? a : b));
  state.set(partRow(state.head.revision + 1, state.parts.length), Revision.encode({ changes, parts: [] }));
  state.parts.push({ changes: changes.length, lowest, highest });
}
