// etcd gives the number of keys in the whole range with every page, and the store can only count by scanning. So the
// counts of large ranges are remembered. A page leaves the count of its rest for the next page, and a count is brought
// to another revision by replaying the events in between. What a revision held never changes, so none goes stale.
import type { Span } from '@strongkv/client';
import type { Entry, KeyRange } from '@strongkv/wire';
import { LRUCache } from 'lru-cache';
import { OVERHEAD_BYTES } from '../calls/byte-limit.js';
import type { ClusterBackend, Timeouts } from '../cluster-backend.js';
import { GATEWAY_LIMITS } from '../limits.js';
import { nameOfRange, restAfter, restFrom } from './key-ranges.js';

/** To replay a revision costs the replicas about as much as to scan so many keys. */
const KEYS_PER_REVISION = 4;
/** A client may also go on at the last key that it got, or at any later one, so a page's first keys are looked up. */
const KEYS_TRIED = 3;

interface KnownCount {
  readonly revision: number;
  readonly count: number;
}

/** The first keys of a range at one revision, in key order and with none left out. */
export interface FirstPage {
  readonly keys: number;
  /** It need not have all of them. */
  readonly firstEntries: readonly Entry[];
  readonly lastKey: Uint8Array | undefined;
  readonly reverse: boolean;
  /** It begins with the next entry. */
  readonly rest: KeyRange;
}

export class RangeCounter {
  private readonly known = new LRUCache<string, KnownCount>({
    maxSize: GATEWAY_LIMITS.countsBytes,
    sizeCalculation: (_, name) => OVERHEAD_BYTES + name.length,
  });

  constructor(private readonly backend: ClusterBackend) {}

  has(range: KeyRange): boolean {
    return this.known.has(nameOfRange(range));
  }

  remember(range: KeyRange, revision: number, count: number, page?: FirstPage): void {
    if (count < GATEWAY_LIMITS.countedKeys) return;
    this.known.set(nameOfRange(range), { revision, count });
    if (!page?.lastKey) return;
    for (const rest of [page.rest, restAfter(range, page.lastKey, page.reverse)]) {
      this.remember(rest, revision, count - page.keys);
    }
  }

  /**
   * Undefined if a scan is the only way, or the cheaper one. The caller must have read from the range at this revision,
   * which shows that the key still may.
   */
  async recall(range: KeyRange, revision: number, timeouts: Timeouts, page?: FirstPage): Promise<number | undefined> {
    const parts = (page?.firstEntries.slice(0, KEYS_TRIED) ?? []).map(({ key }, keysBefore) => {
      return { part: restFrom(range, key, page?.reverse ?? false), keysBefore };
    });
    if (page) parts.push({ part: page.rest, keysBefore: page.keys });
    const [nearest] = [{ part: range, keysBefore: 0 }, ...parts]
      .flatMap((each) => {
        const known = this.known.get(nameOfRange(each.part));
        return known ? { ...each, known, distance: Math.abs(known.revision - revision) } : [];
      })
      .sort((a, b) => a.distance - b.distance);
    if (!nearest || nearest.distance * KEYS_PER_REVISION > nearest.known.count) return undefined;
    const { part, keysBefore, known } = nearest;
    const [first, last] = [Math.min(known.revision, revision), Math.max(known.revision, revision)];
    const growth = first === last ? 0 : await this.growthOf(part, first, last, timeouts);
    return growth === undefined ? undefined : keysBefore + known.count + (revision === last ? growth : -growth);
  }

  /** How many more keys the range had at `last` than at `first`. Undefined if that history is gone, or slow to come. */
  private growthOf(range: KeyRange, first: number, last: number, { timeoutMs }: Timeouts): Promise<number | undefined> {
    return new Promise((resolve) => {
      let growth = 0;
      const end = (result?: number): void => {
        clearTimeout(timer);
        poller.close();
        resolve(result);
      };
      const onSpan = ({ events, revision }: Span): boolean => {
        for (const { deleted, entry } of events) {
          if (entry.modRevision <= last) growth += deleted ? -1 : Number(entry.version === 1);
        }
        if (revision >= last) end(growth);
        return revision < last;
      };
      const query = { range, fromRevision: first + 1, previous: false };
      const poller = this.backend.kv.connection.core.watch(query, { onSpan, onEnd: () => end() });
      const timer = setTimeout(end, timeoutMs);
      poller.reach(last);
    });
  }
}
