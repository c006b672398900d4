import { answerPoll, RevisionCache } from '@strongkv/state';
import type { Task } from '@strongkv/storage';
import { invariant, type KeyEvent, type Poll, toByteString } from '@strongkv/wire';
import { ChangeLogReader, entryAfter, entryBefore, loadPart } from '../src/history/change-log.js';
import type { Head } from '../src/rows/head.js';
import { PendingState } from '../src/rows/pending-state.js';
import { type Keys, keyRange } from './commands.js';
import { ADMIN } from './machine.js';
import type { ModelEvent } from './model.js';

/** All that the change log holds from the compact revision on, by revision and then by key. */
export function* allEvents(head: Head): Task<ModelEvent[]> {
  const draft = new PendingState(head);
  const log = new ChangeLogReader(draft, head.compactRevision);
  const events: ModelEvent[] = [];
  for (let logged = yield* log.next(); logged; logged = yield* log.next()) {
    const { revision, parts } = logged;
    const changes = [...logged.changes];
    for (const index of parts.keys()) changes.push(...(yield* loadPart(draft, revision, index)));
    for (const change of changes.toSorted((a, b) => Buffer.compare(a.key, b.key))) {
      const before = yield* entryBefore(draft, revision, change);
      const after = yield* entryAfter(draft, revision, change);
      events.push({ revision, key: toByteString(change.key), before, after });
    }
  }
  return events;
}

/** The events of each span that a watch gets, from a revision to the head. */
export function* watchedSpans(head: Head, keys: Keys, firstRevision: number): Task<(readonly KeyEvent[])[]> {
  const watch = { id: 1, range: keyRange(keys), firstRevision, wantPrevious: true };
  const cache = new RevisionCache();
  const spans: (readonly KeyEvent[])[] = [];
  let quiet = { from: 0, through: -1 };
  let poll: Poll = { id: 1, from: { revision: firstRevision, index: 0 }, through: head.revision, wait: false };
  while (poll.from.revision <= head.revision) {
    const finding = yield* answerPoll(head, cache, { clientKey: ADMIN.publicKey, watch, poll, quiet });
    quiet = finding.quiet;
    if (finding.type === 'unfinished') continue;
    invariant(finding.type === 'answer' && finding.answer.type === 'span', 'history is there');
    spans.push(finding.answer.events);
    poll = { ...poll, from: finding.answer.next };
  }
  return spans;
}
