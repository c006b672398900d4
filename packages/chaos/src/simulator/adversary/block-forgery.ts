// The blocks and requests that a lying sender makes up, and what it may get wrong in them on purpose.
import {
  activeGroupSize,
  type Block,
  type Header,
  makeBlock,
  openRequest,
  Request,
  type SignedRequest,
  settingsOf,
  signRequest,
  usesActiveGroups,
} from '@strongkv/wire';
import { put } from '../../commands.js';
import type { FlawName } from '../scenarios/tactics.js';
import { CLIENT, clusterIn, liarsIn } from '../world.js';
import type { Adversary } from './adversary.js';

type BlockFields = Omit<Header, 'bodyHash'>;

/** Gives the fields to replace, and a request to add. */
type Flaw = (adversary: Adversary, sound: BlockFields) => Partial<BlockFields> & { readonly request?: SignedRequest };

/** In the block that ends an epoch: the liars alone as the next members. */
const takeOver: Flaw = ({ world }, sound) => {
  if (sound.nextSettings === undefined) return {};
  const cluster = clusterIn(world, sound);
  const liars = liarsIn(world, sound).flatMap((replicaNumber) => cluster.allReplicas[replicaNumber] ?? []);
  return { nextSettings: { ...settingsOf(cluster), members: liars, observers: [], faults: 0 } };
};

const FLAWS: Record<FlawName, Flaw> = {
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
  liarsAsGroup: ({ world }, sound) => {
    const { memberNumbers } = clusterIn(world, sound);
    return { nextActiveGroup: Uint8Array.from(liarsIn(world, sound), (liar) => memberNumbers.indexOf(liar)).sort() };
  },
  forgedRequest: (adversary) => ({ request: forgeRequest(adversary) }),
  foreignRequest: (adversary) => ({ request: requestOfAnotherCluster(adversary) }),
};

/** Each of two rival blocks gets its own. Most hold all the liars, who can then stall it or complete it for one victim. */
function anyActiveGroup({ random, world }: Adversary, { epoch }: Pick<Header, 'epoch'>): Uint8Array | undefined {
  const cluster = clusterIn(world, { epoch });
  if (!usesActiveGroups(cluster) || random.chance(0.15)) return undefined;
  const first = random.chance(0.8) ? liarsIn(world, { epoch }) : [];
  const ranked = [...new Set([...first, ...random.shuffled(cluster.memberNumbers)])].slice(0, activeGroupSize(cluster));
  return Uint8Array.from(ranked, (replicaNumber) => cluster.memberNumbers.indexOf(replicaNumber)).sort();
}

/** A block that honest replicas would accept, unless it draws a flaw: new requests, replayed ones, or both. */
export function forgeBlock(adversary: Adversary, height: number): Block | undefined {
  const { random, requests, world, victims, tactics } = adversary;
  const parent = victims.map(({ process }) => process?.node.head).find((head) => head?.height === height - 1);
  if (parent === undefined || requests.length === 0) return undefined;
  const some = [...requests.slice(-random.between(1, 3)), ...(random.chance(0.3) ? [random.pick(requests)] : [])];
  const body = parent.nextSettings && random.chance(0.9) ? [] : some;
  // By some replica's clock, and often as far ahead as that replica allows.
  const clockMs = random.pick(victims).process?.node.blockTimeMs ?? 0;
  const stampMs = clockMs + random.pick([random.between(0, 200), world.cluster.maxClockSkewMs]);
  const fields = {
    ...{ clusterId: world.cluster.id, epoch: parent.epoch, height, nextSettings: parent.nextSettings },
    ...{ parentHash: parent.blockHash, parentDigest: parent.digest, checkpoint: parent.certified },
    ...{ clockOffsetMs: parent.clockOffsetMs, timeMs: Math.max(parent.timeMs, stampMs) },
    nextActiveGroup: anyActiveGroup(adversary, parent),
  };
  const { request, ...flaw } = random.chance(tactics.flaw) ? FLAWS[random.pick(tactics.flaws)](adversary, fields) : {};
  const block = makeBlock({ ...fields, ...flaw }, random.shuffled(request ? [...body, request] : body));
  adversary.archive.addBlock(block);
  return block;
}

/** A write that no client asked for, in the name of one that the liars have heard from. */
function unaskedWrite({ random, requests }: Adversary): Request {
  const model = openRequest(random.pick(requests.slice(-3)));
  return { ...model, session: random.bytes(16), commands: [put('k1', 'forged')] };
}

/** With the signature of another request. */
export function forgeRequest(adversary: Adversary): SignedRequest {
  return {
    payload: Request.encode(unaskedWrite(adversary)),
    signature: adversary.random.pick(adversary.requests).signature,
  };
}

/** Truly signed, by a client that uses one key in two clusters. */
export function requestOfAnotherCluster(adversary: Adversary): SignedRequest {
  return signRequest(
    { ...unaskedWrite(adversary), clientKey: CLIENT.publicKey, clusterId: adversary.random.bytes(32) },
    CLIENT,
  ).signed;
}
