// What a lying sender may get wrong in a block that would otherwise be acceptable.
import { type Header, type SignedRequest, settingsOf } from '@strongkv/wire';
import { clusterIn, liarsIn } from '../world.js';
import type { Adversary } from './adversary.js';
import { forgeRequest, requestOfAnotherCluster } from './forged-signatures.js';

export type BlockFields = Omit<Header, 'bodyHash'>;

/** Gives the fields to replace, and a request to add. */
type Flaw = (plot: Adversary, sound: BlockFields) => Partial<BlockFields> & { readonly request?: SignedRequest };

/** In the block that ends an epoch: the liars alone as the next members. */
const takeOver: Flaw = ({ world }, sound) => {
  if (sound.nextSettings === undefined) return {};
  const cluster = clusterIn(world, sound);
  const liars = liarsIn(world, sound).flatMap((replicaNumber) => cluster.allReplicas[replicaNumber] ?? []);
  return { nextSettings: { ...settingsOf(cluster), members: liars, observers: [], faults: 0 } };
};

export const FLAWS = {
  otherDigest: ({ random }) => ({ parentDigest: random.bytes(32) }),
  aheadOfTime: ({ random }, { timeMs }) => ({ timeMs: timeMs + random.pick([3000, 60_000]) }),
  behindTime: ({ archive }, { height, timeMs }) => {
    const [parent] = archive.at(height - 1).blocks.values();
    return { timeMs: parent?.header.timeMs ?? timeMs };
  },
  raisedOffset: (_, { timeMs, clockOffsetMs }) => ({ timeMs: timeMs + 60_000, clockOffsetMs: clockOffsetMs + 60_000 }),
  otherCheckpoint: (_, { checkpoint, height, parentDigest }) => ({
    checkpoint: { height: checkpoint?.height ?? height - 1, hash: parentDigest },
  }),
  wrongEnd: ({ world }, { nextSettings }) => ({ nextSettings: nextSettings ? undefined : settingsOf(world.cluster) }),
  takeOver,
  forgedRequest: (plot) => ({ request: forgeRequest(plot) }),
  foreignRequest: (plot) => ({ request: requestOfAnotherCluster(plot) }),
} satisfies Record<string, Flaw>;

export type FlawName = keyof typeof FLAWS;

export function drawFlaw(plot: Adversary, sound: BlockFields): ReturnType<Flaw> {
  const { random, tactics } = plot;
  return random.chance(tactics.flaw) ? FLAWS[random.pick(tactics.flaws)](plot, sound) : {};
}
