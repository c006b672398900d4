// Following the front of a line. It lists the line once, and then spends a constant time on each change.
import { utf8 } from '@strongkv/wire';
import { prefixRange } from '../api/arguments.js';
import { entryOf } from '../api/kv/entry.js';
import type { SpanStream } from '../api/watches/span-stream.js';
import type { Entry, WaitOptions } from '../types/index.js';
import { byArrival, type LockQueue } from './lock-queue.js';
import { hasCode, persist } from './retry.js';

/** The first in line now, and after each revision that changes a key under the name. It skips compacted revisions. */
export async function* followFirst(line: LockQueue, options: WaitOptions): AsyncGenerator<Entry | undefined> {
  const { signal } = options;
  const range = prefixRange(utf8(line.prefix));
  for (let standing = await line.readAll(options); ; standing = await persist(signal, () => line.readAll({ signal }))) {
    const { places, revision } = standing;
    yield places[0];
    try {
      yield* replay(line, places, line.kv.spans({ range, fromRevision: revision + 1, previous: false }, signal));
    } catch (error) {
      if (!hasCode(error, 'COMPACTED')) throw error;
    }
  }
}

const byKey = (places: readonly Entry[]): Map<string, Entry> => new Map(places.map((place) => [place.key, place]));

async function* replay(line: LockQueue, first: readonly Entry[], spans: SpanStream): AsyncGenerator<Entry | undefined> {
  // A map keeps the order in which its keys came.
  let places = byKey(first);
  for await (const { events } of spans) {
    for (const [index, { entry: written }] of events.entries()) {
      const entry = entryOf(written);
      if (!line.isPlace(entry)) places.delete(entry.key);
      else if (entry.version === 1 || places.has(entry.key)) places.set(entry.key, entry);
      // An older key was moved to the lease that it names.
      else places = byKey([...places.values(), entry].sort(byArrival));
      if (events[index + 1]?.entry.modRevision !== entry.modRevision) yield places.values().next().value;
    }
  }
}
