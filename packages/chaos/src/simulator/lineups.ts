// Changes of members, planned ahead so that the run's promise holds in every epoch.
import type { Random } from '../random.js';

/** The replicas of one epoch, by seat. */
export interface Lineup {
  readonly members: readonly number[];
  readonly observers: readonly number[];
  readonly faults: number;
  readonly earlyStop: boolean;
}

/** The lineups after `first`. A newcomer takes the next free seat, and observes for an epoch before it votes. */
export function inventChanges(random: Random, first: Lineup, isSound: (lineup: Lineup) => boolean): Lineup[] {
  const changes: Lineup[] = [];
  let seats = first.members.length;
  for (let count = random.between(1, 2); count > 0; count--) {
    const last = changes.at(-1) ?? first;
    const leaver = random.pick(last.members);
    const others = last.members.filter((seat) => seat !== leaver);
    const joined = (members: readonly number[]): Lineup[] => [
      { ...last, observers: [seats] },
      { ...last, members: random.shuffled([...members, seats]) },
    ];
    const steps = random.pick([
      joined(others),
      joined(others),
      joined(last.members),
      [{ ...last, members: others, faults: Math.min(last.faults, (others.length - 1) >> 1) }],
      [{ ...last, members: random.shuffled(last.members), earlyStop: !last.earlyStop }],
      [{ ...last, faults: last.faults + 1 }],
    ]);
    if (!steps.every((step) => step.faults >= 0 && step.members.length > 2 * step.faults && isSound(step))) continue;
    changes.push(...steps);
    seats += steps.length - 1;
  }
  return changes;
}
