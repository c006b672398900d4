// The index of a lock's queue: a doubly linked list of its keys, oldest first. A list takes only point reads, while a
// scan would step over all that LevelDB remembers of those who have left. It lasts until the queue is empty.
import type { StoreKey, Task, Writes } from '@strongkv/storage';
import { invariant, type KeyRange, QueueLinks, toByteString } from '@strongkv/wire';
import { leasePart, SECTION_LENGTH, SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

/** Stands for no lease. The list is a ring through this row, so the first is behind it and the last ahead of it. */
export const ENDS = 0n;

/** The key that a lease has in a queue. */
export function queueKey(prefix: string, lease: bigint): string {
  return prefix + BigInt.asUintN(64, lease).toString(16);
}

/** The prefix of the queue that a key with this lease is in, if it is in one. */
export function queueOf(name: string, lease: bigint): string | undefined {
  if (lease === 0n) return undefined;
  const prefix = prefixOf(name);
  return prefix !== '' && name === queueKey(prefix, lease) ? prefix : undefined;
}

const prefixOf = (name: string): string => name.slice(0, name.lastIndexOf('/') + 1);

/** The prefix of the only queue that a watched key could be in. A range is in none. */
export function watchedQueue({ start, end }: KeyRange): string | undefined {
  return (end.length === 0 && prefixOf(toByteString(start))) || undefined;
}

/** Each queue whose first or last a block may have changed, with its first key, or without if the index is gone. */
export function* queueFrontsIn(writes: Writes): Generator<{ prefix: string; first: string | undefined }> {
  const ends = leasePart(ENDS);
  for (const [row, links] of writes) {
    if (!row.startsWith(SECTIONS.queueLinks) || !row.endsWith(ends)) continue;
    const prefix = row.slice(SECTION_LENGTH, -ends.length);
    yield { prefix, first: links && queueKey(prefix, QueueLinks.decode(links).behind) };
  }
}

export class LockQueueIndex {
  constructor(
    private readonly state: PendingState,
    private readonly prefix: string,
  ) {}

  /** For ENDS, undefined means that there is no index. A lease may then still have links from an earlier one. */
  *linksOf(lease: bigint): Task<QueueLinks | undefined> {
    const row = yield* this.state.get(this.rowOf(lease));
    return row && QueueLinks.decode(row);
  }

  build(leases: readonly bigint[]): void {
    const ring = [ENDS, ...leases];
    for (const [index, lease] of ring.entries()) {
      this.set(lease, { ahead: ring.at(index - 1) ?? ENDS, behind: ring[index + 1] ?? ENDS });
    }
  }

  /** In constant time: each lease's links stay until it leaves. */
  drop(): void {
    this.set(ENDS, undefined);
  }

  *append(lease: bigint, last: bigint): Task<void> {
    this.set(lease, { ahead: last, behind: ENDS });
    yield* this.update(last, { behind: lease });
    yield* this.update(ENDS, { ahead: lease });
  }

  *remove(lease: bigint): Task<void> {
    const links = yield* this.linksOf(lease);
    if (!links) return;
    this.set(lease, undefined);
    if (!(yield* this.linksOf(ENDS))) return;
    const { ahead, behind } = links;
    // An index that is built leaves out keys that are deleted and not yet swept, and their links may be from before.
    if ((yield* this.linksOf(ahead))?.behind !== lease || (yield* this.linksOf(behind))?.ahead !== lease) return;
    if (ahead === ENDS && behind === ENDS) return this.drop();
    yield* this.update(ahead, { behind });
    yield* this.update(behind, { ahead });
  }

  private *update(lease: bigint, change: Partial<QueueLinks>): Task<void> {
    const links = yield* this.linksOf(lease);
    invariant(links, 'the links of a queue lead to its members');
    this.set(lease, { ...links, ...change });
  }

  private set(lease: bigint, links: QueueLinks | undefined): void {
    this.state.set(this.rowOf(lease), links && QueueLinks.encode(links));
  }

  private rowOf(lease: bigint): StoreKey {
    return SECTIONS.queueLinks + this.prefix + leasePart(lease);
  }
}

/** For each change of a key. `lease` is zero if it is deleted. */
export function* updateQueue(
  state: PendingState,
  name: string,
  previousLease: bigint | undefined,
  lease: bigint,
): Task<void> {
  if (lease === previousLease) return;
  const left = previousLease && queueOf(name, previousLease);
  if (left) yield* new LockQueueIndex(state, left).remove(previousLease);
  const joined = queueOf(name, lease);
  if (joined === undefined) return;
  const index = new LockQueueIndex(state, joined);
  const ends = yield* index.linksOf(ENDS);
  if (!ends) return;
  // Only a new key surely belongs at the end. Among keys of one revision, any order will do.
  if (previousLease === undefined) yield* index.append(lease, ends.ahead);
  else index.drop();
}
