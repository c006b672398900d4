// Changes of members, planned ahead so that the run's promise holds in every epoch.
import type { SeededRandom } from '../../seeded-random.js';
import { DELTA_MS, type EpochMembers } from './scenario.js';

/** The epochs after `first`. A newcomer takes the next free replica number, and observes for an epoch before it votes. */
export function planChanges(
  random: SeededRandom,
  first: EpochMembers,
  isSound: (members: EpochMembers) => boolean,
): EpochMembers[] {
  const changes: EpochMembers[] = [];
  let replicaNumbers = first.members.length;
  for (let count = random.between(1, 2); count > 0; count--) {
    const last = changes.at(-1) ?? first;
    const leaver = random.pick(last.members);
    const others = last.members.filter((replicaNumber) => replicaNumber !== leaver);
    const joined = (members: readonly number[]): EpochMembers[] => [
      { ...last, observers: [...last.observers, replicaNumbers] },
      { ...last, members: random.shuffled([...members, replicaNumbers]) },
    ];
    const smaller = { ...last, members: others, faults: Math.min(last.faults, (others.length - 1) >> 1) };
    const steps = random.pick([
      joined(others),
      joined(others),
      joined(last.members),
      [smaller],
      [{ ...smaller, observers: [...last.observers, leaver] }],
      [{ ...last, deltaMs: last.deltaMs ? undefined : random.pick([1.5, 2]) * DELTA_MS }],
      [{ ...last, members: random.shuffled(last.members), earlyStop: !last.earlyStop }],
      [{ ...last, faults: last.faults + 1 }],
      [{ ...last, members: [leaver], faults: 0 }],
    ]);
    if (!steps.every((step) => step.faults >= 0 && step.members.length > 2 * step.faults && isSound(step))) continue;
    changes.push(...steps);
    replicaNumbers += steps.length - 1;
  }
  return changes;
}

/** From one member to four at once. A fifth replica may then join, and take the founder's place. */
export function planGrowth(random: SeededRandom, first: EpochMembers): EpochMembers[] {
  const four = { ...first, members: random.shuffled([0, 1, 2, 3]), faults: 1 };
  const replaced = { ...four, members: four.members.map((replicaNumber) => (replicaNumber === 0 ? 4 : replicaNumber)) };
  return [{ ...first, observers: [1, 2, 3] }, four, { ...four, observers: [4] }, replaced].slice(
    0,
    random.between(2, 4),
  );
}
