// One read of a range. etcd answers in one message what the store gives in pages, so all are read at one revision.
import { EMPTY, type Entry, type KeyRange } from '@strongkv/wire';
import { weightOfEntries } from '../calls/byte-limit.js';
import { type Answer, type ClusterBackend, probeOf, type Timeouts } from '../cluster-backend.js';
import { needsPages } from '../errors.js';
import { countCommand, type OperationOf } from './commands.js';
import { restFrom } from './key-ranges.js';
import type { FirstPage, RangeCounter } from './range-counter.js';
import { orderOf } from './sorting.js';

type Range = OperationOf<'range'>;

export interface ReadingCall extends Timeouts {
  throwIfOver(): void;
}

/** Says how much a read now holds. Throws if that is too much. */
type Hold = (bytes: number) => void;

export interface GatheringCall extends ReadingCall {
  readonly hold: Hold;
}

export interface RangeAnswer {
  readonly revision: number;
  readonly kvs: readonly Entry[];
  readonly more: boolean;
  readonly count: number;
}

type Totals = Pick<RangeAnswer, 'more' | 'count'>;
type Found = Omit<RangeAnswer, 'revision'>;

export class PagedRead {
  /** The store's, when it gave the first page. */
  private storeRevision = 0;

  constructor(
    private readonly backend: ClusterBackend,
    private readonly counter: RangeCounter,
    private readonly command: Range,
    private readonly call: ReadingCall,
  ) {}

  async gather(hold: Hold): Promise<RangeAnswer> {
    const { countOnly, sortBy } = this.command;
    const found = await (sortBy === 'BY_KEY' || countOnly ? this.gatherInKeyOrder(hold) : this.sorted(hold));
    return { revision: this.storeRevision, ...found };
  }

  /** For a read in key order. `take` gets the entries of each page. */
  async stream(take: (entries: readonly Entry[]) => Promise<void> | void): Promise<Totals & { revision: number }> {
    const totals = this.command.countOnly
      ? { more: false, count: await this.countAlone() }
      : await this.inKeyOrder(take);
    return { revision: this.storeRevision, ...totals };
  }

  /** The keys in the whole range. A page that was read at the same revision helps. */
  async count(page?: FirstPage): Promise<number> {
    const { counter, revision } = this;
    const { range } = this.command;
    const count =
      (await counter.recall(range, revision, this.call, page)) ??
      (page?.keys ?? 0) + (await this.scanCount(page?.rest ?? range));
    counter.remember(range, revision, count, page);
    return count;
  }

  /** Zero until it is known. */
  private get revision(): number {
    return this.command.revision || this.storeRevision;
  }

  private async countAlone(): Promise<number> {
    const { range } = this.command;
    if (this.counter.has(range)) {
      await this.page(probeOf(range));
      return this.count();
    }
    const count = await this.scanCount(range);
    this.counter.remember(range, this.revision, count);
    return count;
  }

  private async scanCount(range: KeyRange): Promise<number> {
    let count = 0;
    await this.eachPage(countCommand({ ...this.command, range }), (page) => {
      count += page.count;
    });
    return count;
  }

  private async gatherInKeyOrder(hold: Hold): Promise<Found> {
    const kvs: Entry[] = [];
    let weight = 0;
    const { more, count } = await this.stream((entries) => {
      weight += weightOfEntries(entries);
      hold(weight);
      for (const entry of entries) kvs.push(entry);
    });
    return { kvs, more, count };
  }

  /** Asks for one entry past the limit, since the rest of a page that was cut short may turn out to have none. */
  private async inKeyOrder(take: (entries: readonly Entry[]) => Promise<void> | void): Promise<Totals> {
    const { command } = this;
    const { range, reverse, filter } = command;
    const limit = command.limit || Infinity;
    let keys = 0;
    let firstEntries: readonly Entry[] = [];
    let lastKey: Uint8Array | undefined;
    let next: Entry | undefined;
    await this.eachPage(
      { ...command, limit: command.limit && Math.min(limit + 1, Number.MAX_SAFE_INTEGER) },
      (page) => {
        next = page.entries[limit - keys];
        const entries = next ? page.entries.slice(0, -1) : page.entries;
        if (keys === 0) firstEntries = entries;
        keys += entries.length;
        lastKey = entries.at(-1)?.key ?? lastKey;
        return take(entries);
      },
    );
    if (filter) return { more: next !== undefined, count: await this.count() };
    if (!next) return { more: false, count: keys };
    const rest = restFrom(range, next.key, reverse);
    return { more: true, count: await this.count({ firstEntries, lastKey, keys, reverse, rest }) };
  }

  /** The store sorts only what it can read and send in one go. */
  private async sorted(hold: Hold): Promise<Found> {
    const { entries, more, total } = await this.page(this.command).catch((error: unknown) => {
      if (needsPages(error)) return this.sortInGateway(hold);
      throw error;
    });
    hold(weightOfEntries(entries));
    return { kvs: entries, more, count: total ?? (more || this.command.filter ? await this.count() : entries.length) };
  }

  /** Keeps no more than the limit from page to page. */
  private async sortInGateway(hold: Hold): Promise<Pick<Answer<'range'>, 'entries' | 'more' | 'total'>> {
    const { sortBy, keysOnly, limit } = this.command;
    const order = orderOf(this.command);
    const plain = { sortBy: 'BY_KEY', reverse: false, limit: 0, keysOnly: keysOnly && sortBy !== 'BY_VALUE' } as const;
    const kvs: Entry[] = [];
    let weight = 0;
    let more = false;
    await this.eachPage({ ...this.command, ...plain }, ({ entries }) => {
      // Copies, since an entry as it was decoded keeps its whole page alive.
      for (const entry of entries) kvs.push({ ...entry, key: Buffer.from(entry.key), value: Buffer.from(entry.value) });
      const dropped = limit > 0 ? kvs.sort(order).splice(limit) : [];
      more ||= dropped.length > 0;
      weight += weightOfEntries(entries) - weightOfEntries(dropped);
      hold(weight);
    });
    kvs.sort(order);
    return { entries: keysOnly ? kvs.map((entry) => ({ ...entry, value: EMPTY })) : kvs, more };
  }

  private async eachPage(first: Range, take: (page: Answer<'range'>) => Promise<void> | void): Promise<void> {
    for (let next = first; ; ) {
      const page = await this.page(next);
      await take(page);
      if (!page.rest || (next.limit > 0 && page.count >= next.limit)) return;
      next = { ...next, range: page.rest, limit: next.limit && next.limit - page.count };
    }
  }

  private async page(command: Range): Promise<Answer<'range'>> {
    this.call.throwIfOver();
    const page = await this.backend.run('range', { ...command, revision: this.revision }, this.call);
    this.storeRevision ||= page.revision;
    return page;
  }
}
