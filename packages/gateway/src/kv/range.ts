// Range. etcd answers in one message what the store gives in pages, so these are gathered, all at one revision.
import { status } from '@grpc/grpc-js';
import { EMPTY, type Entry } from '@strongkv/wire';
import type { Answer, ClusterBackend } from '../cluster-backend.js';
import { gatewayError, hasReason } from '../errors.js';
import { entryWeight } from '../grpc/byte-limit.js';
import type { UnaryCall, UnaryHandler } from '../grpc/unary-call.js';
import { GATEWAY_LIMITS } from '../limits.js';
import type { RangeRequest, RangeResponse } from '../messages.js';
import { countCommand, type OperationOf, rangeCommand } from './commands.js';
import type { RangeAnswer, SharedScans } from './shared-scans.js';
import { orderOf } from './sorting.js';

type Range = OperationOf<'range'>;
type Entries = Pick<RangeAnswer, 'kvs' | 'more'> & { readonly total?: number | undefined };

export function range(scans: SharedScans): UnaryHandler<RangeRequest, RangeResponse> {
  return async (backend, request, call) => {
    const command = rangeCommand(request);
    const { revision, kvs, more, count } = await scans.read(command, () => readAlone(backend, command, call));
    call.hold(weightOf(kvs));
    return { header: backend.header(revision), kvs, more, count };
  };
}

async function readAlone(backend: ClusterBackend, command: Range, call: UnaryCall): Promise<RangeAnswer> {
  for (let tries = 0; tries <= GATEWAY_LIMITS.rereads; tries++) {
    const pagedRead = new PagedRangeRead(backend, call);
    try {
      const found = await pagedRead.read(command);
      return { ...found, revision: pagedRead.revision };
    } catch (error) {
      // A client that asked for the present must not hear that it is gone.
      if (command.revision !== 0 || !hasReason(error, 'compacted')) throw error;
    }
  }
  throw gatewayError(status.UNAVAILABLE, 'compactions keep overtaking this read: try again, or read less at a time');
}

class PagedRangeRead {
  /** The store's, when it gave the first page. */
  revision = 0;

  constructor(
    private readonly backend: ClusterBackend,
    private readonly call: UnaryCall,
  ) {}

  async read(command: Range): Promise<Omit<RangeAnswer, 'revision'>> {
    if (command.countOnly) return { kvs: [], more: false, count: await this.count(command) };
    const { kvs, more, total } = await (command.sortBy === 'BY_KEY' ? this.inKeyOrder(command) : this.sorted(command));
    return { kvs, more, count: total ?? (more || command.filter ? await this.count(command) : kvs.length) };
  }

  private async count(command: Range): Promise<number> {
    let count = 0;
    await this.eachPage(countCommand(command), (page) => {
      count += page.count;
    });
    return count;
  }

  /** Asks for one entry past the limit, since the rest of a page that was cut short may turn out to have none. */
  private async inKeyOrder(command: Range): Promise<Entries> {
    const limit = command.limit && Math.min(command.limit + 1, Number.MAX_SAFE_INTEGER);
    const kvs: Entry[] = [];
    let weight = 0;
    await this.eachPage({ ...command, limit }, ({ entries }) => {
      weight += weightOf(entries);
      this.call.hold(weight);
      for (const entry of entries) kvs.push(entry);
    });
    const more = limit > 0 && kvs.length === limit;
    if (more) kvs.pop();
    return { kvs, more };
  }

  /** The store sorts only what it can read and send in one go. */
  private async sorted(command: Range): Promise<Entries> {
    try {
      const { entries, more, total } = await this.page(command);
      this.call.hold(weightOf(entries));
      return { kvs: entries, more, total };
    } catch (error) {
      if (hasReason(error, 'read-too-large') || hasReason(error, 'result-too-large'))
        return this.sortInGateway(command);
      throw error;
    }
  }

  /** Keeps no more than the limit from page to page. */
  private async sortInGateway(command: Range): Promise<Entries> {
    const { sortBy, keysOnly, limit } = command;
    const order = orderOf(command);
    const plain = { sortBy: 'BY_KEY', reverse: false, limit: 0, keysOnly: keysOnly && sortBy !== 'BY_VALUE' } as const;
    const kvs: Entry[] = [];
    let weight = 0;
    let more = false;
    await this.eachPage({ ...command, ...plain }, ({ entries }) => {
      // Copies, since an entry as it was decoded keeps its whole page alive.
      for (const entry of entries) kvs.push({ ...entry, key: Buffer.from(entry.key), value: Buffer.from(entry.value) });
      const dropped = limit > 0 ? kvs.sort(order).splice(limit) : [];
      more ||= dropped.length > 0;
      weight += weightOf(entries) - weightOf(dropped);
      this.call.hold(weight);
    });
    kvs.sort(order);
    return { kvs: keysOnly ? kvs.map((entry) => ({ ...entry, value: EMPTY })) : kvs, more };
  }

  private async eachPage(first: Range, take: (page: Answer<'range'>) => void): Promise<void> {
    for (let next = first; ; ) {
      const page = await this.page(next);
      take(page);
      if (!page.rest || (next.limit > 0 && page.count >= next.limit)) return;
      next = { ...next, range: page.rest, limit: next.limit && next.limit - page.count };
    }
  }

  private async page(command: Range): Promise<Answer<'range'>> {
    this.call.throwIfOver();
    const page = await this.backend.run(
      'range',
      { ...command, revision: command.revision || this.revision },
      this.call,
    );
    this.revision ||= page.revision;
    return page;
  }
}

function weightOf(entries: readonly Entry[]): number {
  return entries.reduce((sum, entry) => sum + entryWeight(entry), 0);
}
