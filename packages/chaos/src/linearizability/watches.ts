// What watches reported, held against the model. With unknown outcomes more than one order may explain the calls, so
// the events are a condition of the search, and not compared with the first order that it finds.
import { type Entry, type KeyEvent, toByteString } from '@strongkv/wire';
import type { Operation, Watched } from './history.js';
import { eventsBetween, type ModelEvent, type State } from './model.js';
import { covers } from './model-keys.js';
import { addTo } from './parts.js';

export const reachedBy = ({ spans, fromRevision }: Watched): number => spans.at(-1)?.revision ?? fromRevision - 1;

interface WatchReport {
  readonly watched: Watched;
  readonly byRevision: ReadonlyMap<number, readonly KeyEvent[]>;
}

export class WatchConstraints {
  /** Of the furthest revision at which the search met one. */
  mismatch: { readonly revision: number; readonly explanation: string } | undefined;
  private readonly reports: readonly WatchReport[];
  /** Every revision at which the store may have been compacted. */
  private readonly compactions = new Set<number>();

  constructor(watches: readonly Watched[], operations: readonly Operation[]) {
    for (const { command } of operations) if (command.type === 'compact') this.compactions.add(command.revision);
    this.reports = watches.map((watched) => {
      const byRevision = new Map<number, KeyEvent[]>();
      for (const event of watched.spans.flatMap(({ events }) => events)) {
        addTo(byRevision, event.entry.modRevision, event);
      }
      return { watched, byRevision };
    });
  }

  /** The entries that the events showed. */
  get entries(): Entry[] {
    const events = this.reports.flatMap(({ watched }) => watched.spans.flatMap((span) => span.events));
    return events.flatMap(({ deleted, entry, previous }) => [
      ...(deleted ? [] : [entry]),
      ...(previous ? [previous] : []),
    ]);
  }

  /** What is wrong in any order of the calls. */
  findDisorder(): string | undefined {
    for (const { watched } of this.reports) {
      let earliest = watched.fromRevision;
      for (const { events, revision } of watched.spans) {
        for (const { entry } of events) {
          if (entry.modRevision < earliest || entry.modRevision > revision) {
            return `a watch reported revision ${entry.modRevision} where only ${earliest} to ${revision} could come`;
          }
          earliest = entry.modRevision;
        }
        if (revision < earliest) return `a watch went back from revision ${earliest} to ${revision}`;
        earliest = revision + 1;
      }
      const { compactRevision } = watched;
      if (compactRevision !== undefined && (compactRevision <= earliest || !this.compactions.has(compactRevision))) {
        return `a watch at revision ${earliest} was ended by a compaction at ${compactRevision}, which cannot end it`;
      }
    }
    return undefined;
  }

  /** Whether each watch that passed this step's revision reported exactly its events. */
  allow(before: State, after: State): boolean {
    const { revision } = after;
    if (revision === before.revision) return true;
    const happened = eventsBetween(before.keys, after.keys, revision);
    const show = (events: readonly ModelEvent[]): string => describe(events, !this.compactions.has(revision));
    for (const { watched, byRevision } of this.reports) {
      if (revision < watched.fromRevision || revision > reachedBy(watched)) continue;
      const expected = show(happened.filter(({ key }) => covers(watched.range, key)));
      const reported = show((byRevision.get(revision) ?? []).map(modelEventOf));
      if (expected === reported) continue;
      const explanation = `at revision ${revision} a watch reported [${reported}], where the model has [${expected}]`;
      if (revision >= (this.mismatch?.revision ?? 0)) this.mismatch = { revision, explanation };
      return false;
    }
    return true;
  }
}

function modelEventOf({ deleted, entry, previous }: KeyEvent): ModelEvent {
  return { key: entry.key, entry: deleted ? undefined : entry, previous };
}

/** The events of the compact revision have lost their previous values. */
function describe(events: readonly ModelEvent[], withPrevious: boolean): string {
  const lines = events.map(({ key, entry, previous }) => {
    const change = entry ? `put ${describeEntry(entry)}` : `delete ${JSON.stringify(toByteString(key))}`;
    return withPrevious && previous ? `${change} over ${describeEntry(previous)}` : change;
  });
  return lines.sort().join('; ');
}

function describeEntry({ key, value, createRevision, modRevision, version, lease }: Entry): string {
  const pair = [key, value].map((bytes) => JSON.stringify(toByteString(bytes))).join('=');
  return `${pair} (created ${createRevision}, modified ${modRevision}, version ${version}, lease ${lease})`;
}
