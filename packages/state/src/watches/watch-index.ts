// Finds the watches that a block concerns, from its writes alone and without a look at the store.
import type { Writes } from '@strongkv/storage';
import { type KeyRange, toByteString } from '@strongkv/wire';
import { partsIn } from '../history/change-log.js';
import { type Bounds, type KeySpan, overlaps, spanOf } from '../kv/key-span.js';
import { queueFrontsIn, watchedQueue } from '../locks/queue-index.js';
import { SECTION_LENGTH, SECTIONS } from '../rows/layout.js';
import { SortedKeys } from '../rows/sorted-keys.js';

function namesIn(section: string, writes: Writes): string[] {
  const names: string[] = [];
  for (const row of writes.keys()) if (row.startsWith(section)) names.push(row.slice(SECTION_LENGTH));
  return names;
}

/** The public keys, as byte strings, whose grants a block changed. */
export function regrantedKeys(writes: Writes): string[] {
  return namesIn(SECTIONS.grants, writes);
}

/** The bounds of all keys that a block logged in parts. A large delete writes no row for the keys that it deletes. */
function boundsOfParts(writes: Writes): Bounds | undefined {
  if (namesIn(SECTIONS.revisionParts, writes).length === 0) return undefined;
  const parts = [...writes].flatMap(([key, value]) =>
    value && key.startsWith(SECTIONS.revisions) ? partsIn({ key, value }) : [],
  );
  const keys = parts.flatMap(({ lowest, highest }) => [lowest, highest]).sort();
  const [lowest, highest] = [keys[0], keys.at(-1)];
  return lowest === undefined || highest === undefined ? undefined : { lowest, highest };
}

interface Group<Watcher> {
  readonly span: KeySpan;
  readonly watchers: Set<Watcher>;
}

/** A block costs one look-up for each key that it changed, and one binary search for each distinct range. */
export class WatchIndex<Watcher> {
  private readonly singles = new Map<string, Group<Watcher>>();
  private readonly ranges = new Map<string, Group<Watcher>>();
  /** Those who wait for their turn, by the prefix of their queue. */
  private readonly waiters = new Map<string, Set<Watcher>>();

  add(range: KeyRange, watcher: Watcher): void {
    const [groups, name] = this.placeOf(range);
    const group = groups.get(name) ?? { span: spanOf(range), watchers: new Set() };
    groups.set(name, group);
    group.watchers.add(watcher);
  }

  delete(range: KeyRange, watcher: Watcher): void {
    const [groups, name] = this.placeOf(range);
    const watchers = groups.get(name)?.watchers;
    if (watchers?.delete(watcher) && watchers.size === 0) groups.delete(name);
    this.setWantsTurn(range, watcher, false);
  }

  setWantsTurn(range: KeyRange, watcher: Watcher, wantsTurn: boolean): void {
    const prefix = wantsTurn || this.waiters.size > 0 ? watchedQueue(range) : undefined;
    if (prefix === undefined) return;
    const waiters = this.waiters.get(prefix);
    if (wantsTurn) this.waiters.set(prefix, (waiters ?? new Set<Watcher>()).add(watcher));
    else if (waiters?.delete(watcher) && waiters.size === 0) this.waiters.delete(prefix);
  }

  /** It may give one twice. */
  *concernedBy(writes: Writes): Generator<Watcher> {
    const bounds = boundsOfParts(writes);
    if (bounds) yield* this.within(bounds);
    if (this.waiters.size > 0) yield* this.dueForTurn(writes);
    const names = namesIn(SECTIONS.entries, writes);
    if (names.length === 0) return;
    const changed = new SortedKeys();
    for (const name of names) {
      changed.add(name);
      yield* this.singles.get(name)?.watchers ?? [];
    }
    for (const { span, watchers } of this.ranges.values()) {
      const first = changed.firstFrom(span.from);
      if (first !== undefined && (span.to === undefined || first < span.to)) yield* watchers;
    }
  }

  /** The first in a queue alone, however many wait. All of them only when it loses its index. */
  private *dueForTurn(writes: Writes): Generator<Watcher> {
    for (const { prefix, first } of queueFrontsIn(writes)) {
      const waiters = this.waiters.get(prefix);
      if (!waiters) continue;
      if (first === undefined) yield* waiters;
      else for (const watcher of this.singles.get(first)?.watchers ?? []) if (waiters.has(watcher)) yield watcher;
    }
  }

  private *within(bounds: Bounds): Generator<Watcher> {
    for (const groups of [this.singles, this.ranges]) {
      for (const { span, watchers } of groups.values()) if (overlaps(span, bounds)) yield* watchers;
    }
  }

  private placeOf({ start, end }: KeyRange): [Map<string, Group<Watcher>>, string] {
    if (end.length === 0) return [this.singles, toByteString(start)];
    return [this.ranges, `${start.length} ${toByteString(start)}${toByteString(end)}`];
  }
}
