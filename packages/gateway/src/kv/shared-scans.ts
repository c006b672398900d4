// A sorted read costs the replicas a scan of its range, and in etcd's lock every contender makes one of the whole queue.
// So when many reads of one range are under way, the next ones share a scan.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EMPTY, type Entry, type Range } from '@strongkv/wire';
import { type ClusterBackend, probeOf, type Timeouts } from '../cluster-backend.js';
import { GATEWAY_LIMITS } from '../limits.js';
import { nameOfRange } from './key-ranges.js';
import type { RangeAnswer } from './paged-read.js';
import { orderOf, passesFilter } from './sorting.js';

/** All of a range, at one revision. */
class RangeScan {
  private readonly sorted = new Map<string, Entry[]>();

  constructor(
    private readonly entries: readonly Entry[],
    private readonly revision: number,
  ) {}

  answer(command: Range): RangeAnswer {
    const { sortBy, reverse, keysOnly, limit } = command;
    const order = `${sortBy} ${reverse}`;
    const sorted = this.sorted.get(order) ?? this.entries.toSorted(orderOf(command));
    this.sorted.set(order, sorted);
    const matches = sorted.filter((entry) => passesFilter(command, entry));
    const kvs = matches.slice(0, limit).map((entry) => (keysOnly ? { ...entry, value: EMPTY } : entry));
    return { revision: this.revision, kvs, more: matches.length > limit, count: sorted.length };
  }
}

/** The reads of one range that are under way. */
interface Readers {
  count: number;
  /** A scan that has not begun. One that has might miss a write that ended before a later read came. */
  queuedScan?: Promise<RangeScan | undefined> | undefined;
  lastScan?: Promise<unknown>;
}

export class SharedScans {
  private readonly byRange = new Map<string, Readers>();

  constructor(
    private readonly backend: ClusterBackend,
    private readonly timeouts: Timeouts,
  ) {}

  async read(command: Range, readAlone: () => Promise<RangeAnswer>): Promise<RangeAnswer> {
    const { range, sortBy, revision, limit } = command;
    if (sortBy === 'BY_KEY' || revision !== 0 || limit === 0) return readAlone();
    const name = nameOfRange(range);
    const readers = this.byRange.get(name) ?? { count: 0 };
    this.byRange.set(name, readers);
    try {
      const scan = ++readers.count > GATEWAY_LIMITS.unsharedSorts ? await this.nextScan(readers, command) : undefined;
      return scan?.answer(command) ?? (await readAlone());
    } finally {
      if (--readers.count === 0) this.byRange.delete(name);
    }
  }

  /** Undefined if the range has more than a page. */
  private nextScan(readers: Readers, { range }: Range): Promise<RangeScan | undefined> {
    if (readers.queuedScan) return readers.queuedScan;
    const scan = Promise.all([readers.lastScan, nextTurn()]).then(async () => {
      readers.queuedScan = undefined;
      const page = await this.backend.run('range', { ...probeOf(range), limit: 0, keysOnly: false }, this.timeouts);
      return page.more ? undefined : new RangeScan(page.entries, page.revision);
    });
    readers.queuedScan = scan;
    readers.lastScan = scan.catch(() => {});
    return scan;
  }
}
