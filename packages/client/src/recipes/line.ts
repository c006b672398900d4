// Those who want one lock. Each has the key NAME/LEASE, as in etcd's recipes, and the oldest key holds the lock.
import { EMPTY, utf8 } from '#wire';
import { keyOf, kindOf, prefixRange } from '../api/arguments.js';
import type { StoreClient } from '../api/client.js';
import { entryOf } from '../api/entry.js';
import type { SpanStream } from '../api/spans.js';
import { invalid } from '../errors.js';
import type { Entry, WaitOptions } from '../types.js';
import { hasCode, persist } from './persist.js';

export interface Standing {
  /** The holder first. */
  readonly places: readonly Entry[];
  readonly revision: number;
}

const byArrival = (a: Entry, b: Entry): number => a.createRevision - b.createRevision;

export class Line {
  private readonly prefix: string;

  constructor(
    readonly kv: StoreClient,
    name: unknown,
  ) {
    if (typeof name !== 'string') throw invalid(`name must be a string, not ${kindOf(name)}`);
    keyOf(name, 'name');
    this.prefix = `${name}/`;
  }

  keyFor(leaseId: string): string {
    return this.prefix + leaseId.replace(/^0+/, '');
  }

  async read(options: WaitOptions & { readonly keysOnly?: boolean }): Promise<Standing> {
    const places: Entry[] = [];
    let revision = 0;
    for await (const page of this.kv.list({ ...options, prefix: this.prefix }).pages()) {
      places.push(...page.entries.filter((entry) => this.isPlace(entry)));
      revision = page.revision;
    }
    return { places: places.sort(byArrival), revision };
  }

  /** The line after each revision that changes a key under its name. It skips those that are compacted. */
  async *follow(first: Standing, signal: AbortSignal | undefined): AsyncGenerator<Standing> {
    for (let standing = first; ; ) {
      const query = { range: prefixRange(utf8(this.prefix)), fromRevision: standing.revision + 1, previous: false };
      try {
        yield* this.replay(standing, this.kv.spans(query, signal));
      } catch (error) {
        if (!hasCode(error, 'COMPACTED')) throw error;
      }
      standing = await persist(signal, () => this.read({ signal }));
      yield standing;
    }
  }

  /** Resolves once a place that was there at `revision` is gone. It watches that key alone. */
  async untilGone(key: string, revision: number, signal: AbortSignal): Promise<void> {
    const range = { start: utf8(key), end: EMPTY };
    for (let knownAt = revision; ; ) {
      try {
        for await (const { events } of this.kv.spans({ range, fromRevision: knownAt + 1, previous: false }, signal)) {
          if (events.some(({ entry }) => !this.isPlace(entryOf(entry)))) return;
        }
      } catch (error) {
        if (!hasCode(error, 'COMPACTED')) throw error;
      }
      const standing = await persist(signal, () => this.read({ signal, keysOnly: true }));
      if (!standing.places.some((place) => place.key === key && place.createRevision <= revision)) return;
      knownAt = standing.revision;
    }
  }

  private async *replay(first: Standing, spans: SpanStream): AsyncGenerator<Standing> {
    const places = new Map(first.places.map((place) => [place.key, place]));
    for await (const { events } of spans) {
      for (const [index, { entry: written }] of events.entries()) {
        const entry = entryOf(written);
        if (this.isPlace(entry)) places.set(entry.key, entry);
        else places.delete(entry.key);
        const revision = entry.modRevision;
        if (events[index + 1]?.entry.modRevision === revision) continue;
        yield { places: [...places.values()].sort(byArrival), revision };
      }
    }
  }

  /** Other keys under the name, such as data or the places of the lock NAME/MORE, keep nobody waiting. */
  private isPlace({ key, lease }: Entry): boolean {
    return lease !== undefined && key === this.keyFor(lease);
  }
}
