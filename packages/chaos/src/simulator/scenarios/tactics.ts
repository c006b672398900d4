// How the adversary of one run behaves. Each run draws its own tactics, since one fixed mix would hide the bugs that
// need a rare move made often, or a common one left out.
import type { SeededRandom } from '../../seeded-random.js';

/** The moves of adversary/consensus-attacks.ts. */
const MOVE_NAMES = [
  ...(['vote', 'revealDecision', 'revealCommit', 'complainFalsely', 'hangUp', 'replay'] as const),
  ...(['padCertificate', 'forgeCommit', 'forgeComplaints', 'handOverForgery', 'resign'] as const),
];
export type MoveName = (typeof MOVE_NAMES)[number];

/** What adversary/block-forgery.ts may get wrong in a block. */
const FLAW_NAMES = [
  ...(['otherDigest', 'aheadOfTime', 'behindTime', 'raisedOffset', 'otherCheckpoint', 'wrongEnd', 'takeOver'] as const),
  ...(['forgedRequest', 'foreignRequest', 'liarsAsGroup'] as const),
];
export type FlawName = (typeof FLAW_NAMES)[number];

export type Tactics = Readonly<ReturnType<typeof drawTactics>>;

/** Each number is the chance that the liars do the thing when they can. */
export function drawTactics(random: SeededRandom) {
  return {
    moves: MOVE_NAMES.filter(() => random.chance(0.6)) as readonly MoveName[],
    flaws: random.shuffled(FLAW_NAMES).slice(0, 3) as readonly FlawName[],
    partitionsEpochs: random.chance(0.5),
    stallsGroups: random.chance(0.2),
    move: random.pick([0, 0.05, 0.3]),
    propose: random.pick([0.3, 1, 1]),
    equivocate: random.pick([0, 0, 0.3, 1]),
    justifyFalsely: random.pick([0, 0, 0.5]),
    flaw: random.pick([0, 0.05, 0.05, 0.5]),
    endorse: random.pick([0, 0.2, 0.7]),
    flatter: random.pick([0, 0.5, 1]),
    lateChain: random.pick([0, 0, 0.3]),
    ambush: random.pick([0, 0.3, 1]),
    // Towards clients: make up an answer, refuse a request, and repeat an honest replica's answer.
    invent: random.pick([0, 0.5]),
    refuse: random.pick([0, 0, 0.5]),
    echo: random.pick([0, 1, 1]),
  };
}
