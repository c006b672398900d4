// Liars that attack agreement.
import { timingOf } from '@strongkv/replica';
import {
  Header,
  LIMITS,
  openRequest,
  type PeerMessage,
  randomBytes,
  type SignedRequest,
  sameInstance,
} from '@strongkv/wire';
import { putsOf } from '../linearizability/parts.js';
import { SeededRandom } from '../seeded-random.js';
import { type ProposalMessage, proposalOf, requestsIn, rivalOf, signedVote } from './forgery.js';
import type { Behaviour } from './liar.js';

const REMEMBERED = 256;
const SMALL_BYTES = 4096;
const REPLAYED_REQUESTS = 4;

export const equivocate: Behaviour = ({ identity, ports, peers }) => ({
  toPeer(peer, message) {
    // The others must find the evidence for themselves.
    if (message.type === 'evidence') return undefined;
    if (peers.indexOf(peer) % 2 === 0) return message;
    if (message.type === 'proposal') {
      return proposalOf(identity, message, rivalOf(message.block, requestsIn(message.block).toReversed()));
    }
    if (message.type === 'vote')
      ports.send(peer, signedVote(identity, { ...message.statement, hash: randomBytes(32) }));
    return message;
  },
});

export const silent: Behaviour = () => ({
  toPeer: () => undefined,
  toClient: () => undefined,
  toFetcher: () => undefined,
});

const hasPut = (signed: SignedRequest): boolean =>
  openRequest(signed).commands.some((command) => putsOf(command).length > 0);

export const censor: Behaviour = () => ({
  fromClient: (message) => (message.type === 'submit' && hasPut(message.request) ? undefined : message),
  fromPeer(message) {
    if (message.type !== 'handover') return message;
    return { ...message, requests: message.requests.filter((request) => !hasPut(request)) };
  },
});

const HELD_BACK: readonly PeerMessage['type'][] = ['proposal', 'relay', 'vote', 'decided'];

export const lateRelay: Behaviour = ({ identity: { cluster, self }, ports, peers, signal }) => {
  const random = new SeededRandom(self);
  const lastPhaseMs = cluster.faults * timingOf(cluster).phaseMs;
  return {
    toPeer(peer, message) {
      if (!HELD_BACK.includes(message.type)) return message;
      // One peer's clock starts at once, so that its deadline and the others' lie as far apart as they can.
      if (message.type === 'proposal' && peer === peers[message.instance.height % peers.length]) return message;
      const delayMs = lastPhaseMs + random.between(-cluster.deltaMs, cluster.deltaMs) / 2;
      setTimeout(() => signal.aborted || ports.send(peer, message), Math.max(0, delayMs)).unref();
      return undefined;
    },
  };
};

export const replay: Behaviour = ({ identity, ports, peers }) => {
  const random = new SeededRandom(identity.self);
  const messages: PeerMessage[] = [];
  const requests: SignedRequest[] = [];
  let stuffed: ProposalMessage | undefined;
  const remember = <Item>(items: Item[], item: Item): void => {
    items[items.length < REMEMBERED ? items.length : random.between(0, REMEMBERED - 1)] = item;
  };
  const oldRequests = (): SignedRequest[] => random.shuffled(requests).slice(0, REPLAYED_REQUESTS);
  return {
    fromPeer(message) {
      if (!('block' in message) && message.type !== 'handover') remember(messages, message);
      return message;
    },
    fromClient(message) {
      const isSmall = message.type === 'submit' && message.request.payload.length <= SMALL_BYTES;
      if (isSmall && message.ordered) remember(requests, message.request);
      return message;
    },
    toPeer(_peer, message) {
      // The honest node within takes the stuffed block for a second one of its own, and would turn itself in.
      if (message.type === 'evidence' || message.type === 'complaint') return undefined;
      if (message.type !== 'proposal' || message.justification) return message;
      if (!stuffed || !sameInstance(stuffed.instance, message.instance)) {
        const all = [...requestsIn(message.block), ...oldRequests()].slice(0, LIMITS.blockRequests);
        stuffed = proposalOf(identity, message, rivalOf(message.block, all));
      }
      return stuffed;
    },
    onBeat() {
      if (messages.length === 0) return;
      ports.send(random.pick(peers), random.pick(messages));
      ports.send(random.pick(peers), { type: 'handover', requests: oldRequests() });
    },
  };
};

export const forgeLog: Behaviour = () => ({
  toFetcher({ commits, blocks }) {
    const emptied = blocks.map((block) => rivalOf(block, []));
    const forged = commits.map((commit) => {
      const block = emptied.find(({ header }) => header.height === Header.decode(commit.header).height);
      if (!block) return commit;
      const statement = { ...commit.certificate.statement, hash: block.hash };
      return { certificate: { ...commit.certificate, statement }, header: block.encoded.header };
    });
    return { commits: forged, blocks: emptied.map(({ encoded }) => encoded) };
  },
});
