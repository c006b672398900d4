// The search's memory. A dead end is kept with its cause, so it also rules out the many paths that come to the same
// position by spending other unknown operations.
import { EMPTY, toByteString, toHex } from '@strongkv/wire';
import type { Answered } from './history.js';
import type { Position } from './moves.js';
import { addTo } from './parts.js';
import type { CallGroup } from './unknown-outcomes.js';

/** A position leads nowhere whenever at least this many calls of each group are spent. If empty, it never does. */
export type Cause = Map<CallGroup, number>;

/** Adds the cause of a move's failure to that of the position which it left. `taken` is what the move itself spent. */
export function blame(cause: Cause, ofMove: Cause, taken?: CallGroup): void {
  for (const [group, spent] of ofMove) {
    const before = group === taken ? spent - 1 : spent;
    if (before > (cause.get(group) ?? 0)) cause.set(group, before);
  }
}

function holds(cause: Cause): boolean {
  for (const [group, spent] of cause) if (group.spent < spent) return false;
  return true;
}

export class DeadEnds {
  private readonly causes = new Map<string, Cause[]>();
  /** Spares the naming of positions where the search has never failed. */
  private readonly revisions = new Set<number>();
  private readonly numbers = new Map<Answered | string, number>();

  add(position: Position, cause: Cause): void {
    this.revisions.add(position.state.revision);
    addTo(this.causes, this.nameOf(position), cause);
  }

  causeAt(position: Position): Cause | undefined {
    if (!this.revisions.has(position.state.revision)) return undefined;
    return this.causes.get(this.nameOf(position))?.findLast(holds);
  }

  private nameOf({ state, cursor, open }: Position): string {
    const keys = state.keys.map(({ key, value, createRevision, modRevision, version, lease }) => {
      const sizes = [key.length, value.length, createRevision, modRevision, version, lease];
      return `${sizes}:${toByteString(key)}${toByteString(value)}`;
    });
    const leases = state.leases.map(
      ({ id, ttlMs, startedAt, owner }) => `${id}/${ttlMs}/${startedAt}/${this.numberOfKey(owner)}`,
    );
    const grants = state.grants.map(
      ({ publicKey, role, prefix }) => `${this.numberOfKey(publicKey)}/${role}/${toHex(prefix)}`,
    );
    const waiting = open.map((answer) => this.numberOf(answer));
    return [state.revision, state.compacted, cursor, waiting, leases, grants, keys].join(' ');
  }

  private numberOfKey(key: Uint8Array = EMPTY): number {
    return this.numberOf(toByteString(key));
  }

  private numberOf(item: Answered | string): number {
    const number = this.numbers.get(item) ?? this.numbers.size;
    this.numbers.set(item, number);
    return number;
  }
}
