// Watching who is first in a queue. It lists the queue once, and then spends a constant time on each change.
import { utf8 } from '@strongkv/wire';
import { prefixRange } from '../api/arguments.js';
import { entryOf } from '../api/kv/entry.js';
import type { EventSpanStream } from '../api/watches/event-span-stream.js';
import type { Entry, WaitOptions } from '../types/index.js';
import { byArrival, type LockQueue } from './lock-queue.js';
import { hasCode, retry } from './retry.js';

/** The first contender now, and after each revision that changes a key under the name. It skips compacted revisions. */
export async function* watchFirst(queue: LockQueue, options: WaitOptions): AsyncGenerator<Entry | undefined> {
  const { signal } = options;
  const range = prefixRange(utf8(queue.prefix));
  for (let view = await queue.readAll(options); ; view = await retry(signal, () => queue.readAll({ signal }))) {
    const { contenders, revision } = view;
    yield contenders[0];
    try {
      yield* replay(queue, contenders, queue.kv.spans({ range, fromRevision: revision + 1, previous: false }, signal));
    } catch (error) {
      if (!hasCode(error, 'COMPACTED')) throw error;
    }
  }
}

const byKey = (contenders: readonly Entry[]): Map<string, Entry> =>
  new Map(contenders.map((entry) => [entry.key, entry]));

async function* replay(
  queue: LockQueue,
  first: readonly Entry[],
  spans: EventSpanStream,
): AsyncGenerator<Entry | undefined> {
  // A map keeps the order in which its keys came.
  let contenders = byKey(first);
  for await (const { events } of spans) {
    for (const [index, { entry: written }] of events.entries()) {
      const entry = entryOf(written);
      if (!queue.isContender(entry)) contenders.delete(entry.key);
      else if (entry.version === 1 || contenders.has(entry.key)) contenders.set(entry.key, entry);
      // An older key was moved to the lease that it names.
      else contenders = byKey([...contenders.values(), entry].sort(byArrival));
      if (events[index + 1]?.entry.modRevision !== entry.modRevision) yield contenders.values().next().value;
    }
  }
}
