// How the schemers of one run behave. Each run draws its own, since one fixed mix would hide the faults that need a
// rare move made often, or a common one left out.
import type { SeededRandom } from '../../seeded-random.js';
import { FLAWS, type FlawName } from './block-flaws.js';
import { MOVES, type MoveName } from './consensus-attacks.js';

type Chance =
  | 'move'
  | 'propose'
  | 'equivocate'
  | 'justifyFalsely'
  | 'flaw'
  | 'endorse'
  | 'flatter'
  | 'lateChain'
  | 'ambush'
  | 'invent'
  | 'refuse'
  | 'echo';

/** Each number is the chance that they do the thing when they can. */
export interface Tactics extends Readonly<Record<Chance, number>> {
  readonly moves: readonly MoveName[];
  /** What may be wrong with their blocks. */
  readonly flaws: readonly FlawName[];
  readonly partitionsEpochs: boolean;
}

export function drawTactics(random: SeededRandom): Tactics {
  return {
    moves: (Object.keys(MOVES) as MoveName[]).filter(() => random.chance(0.6)),
    flaws: random.shuffled(Object.keys(FLAWS) as FlawName[]).slice(0, 3),
    partitionsEpochs: random.chance(0.5),
    move: random.pick([0, 0.05, 0.3]),
    propose: random.pick([0.3, 1, 1]),
    equivocate: random.pick([0, 0, 0.3, 1]),
    justifyFalsely: random.pick([0, 0, 0.5]),
    flaw: random.pick([0, 0.05, 0.05, 0.5]),
    endorse: random.pick([0, 0.2, 0.7]),
    flatter: random.pick([0, 0.5, 1]),
    lateChain: random.pick([0, 0, 0.3]),
    ambush: random.pick([0, 0.3, 1]),
    invent: random.pick([0, 0.5]),
    refuse: random.pick([0, 0, 0.5]),
    echo: random.pick([0, 1, 1]),
  };
}
