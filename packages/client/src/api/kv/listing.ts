// Ranges of any size, read page by page at one revision.
import { copyBytes, type RangeResult } from '@strongkv/wire';
import { UNREADABLE } from '../../core/requests/no-result-errors.js';
import { unavailable } from '../../errors.js';
import type { Entry, Listing, Page } from '../../types/index.js';
import type { Fields } from '../arguments.js';
import { type CallRunner, resultAs } from '../call-runner.js';
import { entryOf } from './entry.js';
import type { RangeOperation } from './operations.js';

async function* readPages(
  runner: CallRunner,
  first: RangeOperation,
  options: Fields,
): AsyncGenerator<RangeResult & { revision: number }> {
  for (let next = first; ; ) {
    const { outcome } = await runner.run(next, options);
    const page = resultAs('range', outcome.result);
    const revision = next.revision || outcome.revision;
    yield { ...page, revision };
    if (!page.more || (next.limit > 0 && page.count >= next.limit)) return;
    if (!page.rest) throw unavailable(UNREADABLE);
    next = { ...next, range: page.rest, revision, limit: next.limit && next.limit - page.count };
  }
}

export async function countKeys(runner: CallRunner, operation: RangeOperation, options: Fields): Promise<number> {
  let count = 0;
  for await (const page of readPages(runner, operation, options)) count += page.count;
  return count;
}

export function listingOf(runner: CallRunner, operation: RangeOperation, options: Fields): Listing {
  // The first page is read later, when the caller may have reused its arguments.
  const { start, end } = operation.range;
  const first = { ...operation, range: { start: copyBytes(start), end: copyBytes(end) } };
  const ownOptions = { ...options };

  async function* pages(): AsyncGenerator<Page> {
    for await (const { entries, revision } of readPages(runner, first, ownOptions)) {
      yield { entries: entries.map(entryOf), revision };
    }
  }
  return {
    pages,
    async *[Symbol.asyncIterator]() {
      for await (const { entries } of pages()) yield* entries;
    },
    async toArray() {
      const all: Entry[][] = [];
      for await (const { entries } of pages()) all.push(entries);
      return all.flat();
    },
  };
}
