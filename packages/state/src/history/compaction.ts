// Forgetting history. Revisions become unreadable at once, and their rows are purged a step in each block.
import type { Task } from '@strongkv/storage';
import {
  type Compact,
  equalBytes,
  type KeyChange,
  type Result,
  type Settings,
  toByteString,
  uint64Bytes,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { failure } from '../execution/response.js';
import { STATE_LIMITS, WORK } from '../limits.js';
import { earliest, type Head } from '../rows/head.js';
import { partRow, revisionRow, SECTIONS, versionRow } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { ChangeLogReader, type LoggedRevision, loadPart } from './change-log.js';

/** How far history may outgrow its window before a step is due. Without it, every block would purge a few rows. */
interface Slack {
  readonly ms: number;
  readonly revisions: number;
  readonly share: number;
}
const SLACK: Slack = { ms: 1000, revisions: 1000, share: 1 / 16 };
const NO_SLACK: Slack = { ms: 0, revisions: 0, share: 0 };
/** History's share of the room that live data leaves in the quota. With the slack, that is one half. */
const HISTORY_SHARE = 7 / 16;

export function requireReadable({ revision: current, compactRevision }: Head, revision: number): void {
  if (revision > current) {
    throw failure('future-revision', `revision ${revision} is in the future: the store is at ${current}`);
  }
  if (revision < compactRevision) throw compacted(revision, compactRevision);
}

function compacted(revision: number, compactRevision: number): Error {
  return failure('compacted', `revision ${revision} has been compacted: the oldest one left is ${compactRevision}`);
}

export function compact({ state, caller }: CommandContext, { revision }: Compact): Result {
  caller.requireFullAdmin();
  const { head } = state;
  requireReadable(head, revision);
  if (revision > 0 && revision === head.compactRevision) {
    throw failure('compacted', `the store is already compacted at revision ${revision}`);
  }
  head.compactRevision = revision;
  state.markChanged();
  return { type: 'done' };
}

export function compactionDueAtMs(settings: Settings, head: Head): number | undefined {
  return purgeableAtMs(settings, head, SLACK);
}

/** When the oldest revision that is not purged may go, unless the store changes first. */
function purgeableAtMs({ quotaBytes }: Settings, head: Head, slack: Slack): number | undefined {
  const { revision, purgedRevision, oldestChangeMs, usedBytes, historyBytes } = head;
  if (purgedRevision < head.compactRevision) return head.timeMs;
  if (purgedRevision === revision) return undefined;
  const isLong = revision - purgedRevision > STATE_LIMITS.historyRevisions + slack.revisions;
  const isCrowding = historyBytes > (quotaBytes - (usedBytes - historyBytes)) * (HISTORY_SHARE + slack.share);
  return earliest(
    isLong ? oldestChangeMs + STATE_LIMITS.historyMs + slack.ms : undefined,
    isCrowding ? oldestChangeMs + STATE_LIMITS.crowdedHistoryMs + slack.ms : undefined,
  );
}

/** Purges whole revisions or parts, at least one if any is due, until it has done about `work`. */
export function* compactStep(settings: Settings, state: PendingState, work: number): Task<void> {
  const { head } = state;
  const isDue = (slack: Slack): boolean => (purgeableAtMs(settings, head, slack) ?? Infinity) <= head.timeMs;
  if (!isDue(SLACK)) return;
  const log = new ChangeLogReader(state, head.purgedRevision + 1);
  let oldest = yield* log.next();
  const lastWork = state.work + work;
  while (oldest && state.work < lastWork && isDue(NO_SLACK)) {
    if (!(yield* purgeNext(state, oldest))) continue;
    finishPurge(state, oldest);
    oldest = yield* log.next();
    head.oldestChangeMs = oldest?.timeMs ?? 0;
  }
  state.markChanged();
}

/** Drops what a revision replaced, or what its next part did. Tells whether that was all. */
function* purgeNext(state: PendingState, { revision, changes, parts }: LoggedRevision): Task<boolean> {
  const { head } = state;
  head.compactRevision = Math.max(head.compactRevision, revision);
  const { kept = 0, purged = 0 } = head.partsInPurge ?? {};
  yield* purge(state, revision, parts.length > 0 ? yield* loadPart(state, revision, purged) : changes);
  if (purged + 1 >= parts.length) return true;
  head.partsInPurge = { kept, purged: purged + 1 };
  return false;
}

function* purge(state: PendingState, revision: number, changes: readonly KeyChange[]): Task<void> {
  const { head } = state;
  for (const { key, deleted, previousRevision, historyBytes } of changes) {
    const name = toByteString(key);
    if (previousRevision !== 0) state.set(versionRow(name, previousRevision), undefined);
    const tombstone = deleted ? yield* state.get(SECTIONS.tombstones + name) : undefined;
    if (tombstone && equalBytes(tombstone, uint64Bytes(revision))) state.set(SECTIONS.tombstones + name, undefined);
    head.usedBytes -= historyBytes;
    head.historyBytes -= historyBytes;
  }
  state.work += changes.length * WORK.purgedChange;
}

/** A revision stays in the log until the next one is purged, for a watch that starts there. */
function finishPurge(state: PendingState, { revision, parts, startsRow }: LoggedRevision): void {
  const { head } = state;
  if (startsRow) state.set(revisionRow(revision - 1), undefined);
  for (let index = 0; index < (head.partsInPurge?.kept ?? 0); index++)
    state.set(partRow(revision - 1, index), undefined);
  head.purgedRevision = revision;
  head.partsInPurge = parts.length > 0 ? { kept: parts.length, purged: 0 } : undefined;
}
