// Liars that attack the links: with frames that make no sense, and with too many that do.
import { dial } from '@strongkv/replica';
import { FetchRequest, type Member, PeerMessage, randomBytes } from '@strongkv/wire';
import { SeededRandom } from '../seeded-random.js';
import { signedVote } from './forgery.js';
import type { Behaviour, LiarContext } from './liar.js';

export const garbage: Behaviour = ({ identity, ports, peers }) => {
  const random = new SeededRandom(identity.self);
  const flipped = (bytes: Uint8Array): Uint8Array => {
    const at = random.between(0, bytes.length - 1);
    return Uint8Array.from(bytes, (byte, index) => (index === at ? byte ^ (1 << random.between(0, 7)) : byte));
  };
  return {
    toPeer(peer, message) {
      if (random.chance(0.7)) return message;
      const frame = PeerMessage.encode(message);
      ports.sendFrame(peer, random.chance(0.7) ? flipped(frame) : frame.subarray(0, random.between(0, frame.length)));
      return undefined;
    },
    toClient: (message) => (message.type === 'reply' ? { ...message, outcomes: flipped(message.outcomes) } : message),
    toFetcher: ({ commits, blocks }) => ({
      commits: commits.map((commit) => ({ ...commit, header: flipped(commit.header) })),
      blocks: blocks.map((block) => ({ ...block, body: flipped(block.body) })),
    }),
    onBeat() {
      if (random.chance(0.1)) ports.sendFrame(random.pick(peers), random.bytes(random.between(0, 2000)));
    },
  };
};

/** For each peer and beat: several times what a peer's budget allows. */
const FLOOD = { signedVotes: 8, repeats: 12, bulkBytes: 256 * 1024 };

/** Every frame is well formed and truly signed, so only a budget can stop them. */
export const flood: Behaviour = (context) => {
  const { identity, ports, peers } = context;
  const instance = { epoch: identity.cluster.epoch, height: 0, view: 0 };
  const block = { header: randomBytes(32), body: randomBytes(FLOOD.bulkBytes) };
  const staleProposal = PeerMessage.encode({ type: 'proposal', instance, block, signature: randomBytes(64) });
  const fetchingFrom = new Set<Member>();
  return {
    onBeat(node) {
      const votes = Array.from({ length: FLOOD.signedVotes }, () => {
        return PeerMessage.encode(
          signedVote(identity, { kind: 'DECIDE', instance: node.instance, hash: randomBytes(32) }),
        );
      });
      const frames = [staleProposal, ...Array.from({ length: FLOOD.repeats }, () => votes).flat()];
      for (const peer of peers) {
        for (const frame of frames) ports.sendFrame(peer, frame);
        const member = identity.cluster.members[peer];
        if (!member || fetchingFrom.has(member)) continue;
        fetchingFrom.add(member);
        // A refusal is what it expects, and it dials again on the next beat.
        const again = (): boolean => fetchingFrom.delete(member);
        fetchForEver(context, member).then(again, again);
      }
    },
  };
};

async function fetchForEver({ identity, signal }: LiarContext, member: Member): Promise<void> {
  const link = await dial(identity, member, 'FETCH', signal);
  const close = (): void => link.close('the liar has stopped');
  signal.addEventListener('abort', close);
  try {
    while (!signal.aborted) {
      link.send(FetchRequest.encode({ height: 1 }));
      await link.next();
    }
  } finally {
    signal.removeEventListener('abort', close);
    close();
  }
}
