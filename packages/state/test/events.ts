import type { Task } from '#storage';
import { toByteString } from '#wire';
import { ChangeLog, entryAfter, entryBefore } from '../src/change-log.js';
import { Draft } from '../src/draft.js';
import type { Head } from '../src/head.js';
import type { ModelEvent } from './model.js';

/** All that the change log holds from the compact revision on, by revision and then by key. */
export function* allEvents(head: Head): Task<ModelEvent[]> {
  const draft = new Draft(head);
  const log = new ChangeLog(draft, head.compactRevision);
  const events: ModelEvent[] = [];
  for (let logged = yield* log.next(); logged; logged = yield* log.next()) {
    const { revision, changes } = logged;
    for (const change of changes.toSorted((a, b) => Buffer.compare(a.key, b.key))) {
      const before = yield* entryBefore(draft, revision, change);
      const after = yield* entryAfter(draft, revision, change);
      events.push({ revision, key: toByteString(change.key), before, after });
    }
  }
  return events;
}
