// The entries that clients saw. Each shows something of its key's history, so a wrong guess at an unknown outcome ends early.
import { type Command, type Entry, type Result, toByteString } from '@strongkv/wire';
import type { Answered } from './history.js';
import type { State } from './model.js';
import { find, order } from './model-keys.js';
import { addTo, countLeading, visitResults } from './parts.js';

export interface SeenEntry {
  readonly entry: Entry;
  readonly hasValue: boolean;
  /** The key held the entry from its mod revision at least until this one. */
  readonly until: number;
}

export class SeenEntries {
  /** Each key's, in order of `until`. */
  private readonly byKey = new Map<string, SeenEntry[]>();

  constructor(answered: readonly Answered[], watched: readonly Entry[]) {
    for (const entry of watched) {
      addTo(this.byKey, toByteString(entry.key), { entry, hasValue: true, until: entry.modRevision });
    }
    for (const { command, outcome } of answered) {
      visitResults(command, outcome.result, (part, result) => {
        // Any other command may have replaced what it saw.
        const latest = command.type === 'range' ? outcome.revision : outcome.revision - 1;
        this.add(part, result, latest);
      });
    }
    for (const seenEntries of this.byKey.values()) seenEntries.sort((a, b) => a.until - b.until);
  }

  private add(part: Command, result: Result, latest: number): void {
    const query = part.type === 'range' ? part : undefined;
    for (const entry of entriesIn(result)) {
      const until = Math.max(entry.modRevision, query?.revision || latest);
      addTo(this.byKey, toByteString(entry.key), { entry, hasValue: !query?.keysOnly, until });
    }
  }

  all(): SeenEntry[] {
    return [...this.byKey.values()].flat();
  }

  /** False if some key cannot get from this state to the way in which it is next seen. */
  allow(state: State): boolean {
    for (const seenEntries of this.byKey.values()) {
      const next = seenEntries[countLeading(seenEntries, ({ until }) => until < state.revision)];
      if (next && !canBecome(find(state.keys, next.entry.key), state.revision, next)) return false;
    }
    return true;
  }
}

function entriesIn(result: Result): readonly Entry[] {
  if (result.type === 'range') return result.entries;
  if (result.type === 'delete') return result.previous;
  return result.type === 'put' && result.previous ? [result.previous] : [];
}

function canBecome(held: Entry | undefined, revision: number, { entry, hasValue }: SeenEntry): boolean {
  if (entry.createRevision > revision) return held === undefined || entry.createRevision > revision + 1;
  if (held?.createRevision !== entry.createRevision) return false;
  const putsToCome = entry.version - held.version;
  if (entry.modRevision > revision) return putsToCome >= 1 && putsToCome <= entry.modRevision - revision;
  if (putsToCome !== 0 || held.modRevision !== entry.modRevision || held.lease !== entry.lease) return false;
  return !hasValue || order(held.value, entry.value) === 0;
}
