// Lying senders that keep the log moving with valid blocks, and leave out what a client waits for.
import {
  type Certificate,
  type FetchRequest,
  type Instance,
  makeBlock,
  type OpenedRequest,
  openRequest,
  type PeerMessage,
  type SignedRequest,
  signRequest,
  toByteString,
} from '@strongkv/wire';
import { get } from '../../commands.js';
import { standInSigner } from '../environment/fake-signatures.js';
import type { SimulatedMachine } from '../environment/machine.js';
import { type Censorship, COSTLY_OPERATIONS, DELTA_MS } from '../scenarios/scenario.js';
import { BYSTANDER } from '../world.js';
import type { Adversary } from './adversary.js';

const UNKNOWN_CLIENT = standInSigner(0xe0);
/** The second finds the block's work used up. */
const COSTLY_PER_BLOCK = 2;
const CHEAP_PER_BLOCK = 16;

export class CensoringSenders {
  /** They get the liars' blocks and votes. */
  private readonly fed: readonly SimulatedMachine[];
  private readonly proposedIn = new Set<string>();
  /** By id, in order of arrival: what the liars know of and have not proposed since. */
  private readonly held = new Map<string, OpenedRequest>();
  private requestsSeen = 0;
  private sequence = 0;

  constructor(
    private readonly adversary: Adversary,
    private readonly censorship: Censorship,
  ) {
    this.fed = adversary.victims.filter(({ index }) => !censorship.starved.includes(index));
    const { network } = adversary.world;
    for (const starved of adversary.victims.filter((victim) => !this.fed.includes(victim))) {
      for (const { name } of adversary.victims) {
        network.path(name, starved.name).isSlowest = true;
        network.path(starved.name, name).isSlowest = true;
      }
    }
  }

  start(): void {
    this.propose();
    this.adversary.world.timeline.after(this.censorship.paceMs, () => this.start());
  }

  observe(_from: SimulatedMachine, message: PeerMessage): void {
    if (message.type === 'handover') for (const request of message.requests) this.hold(request);
  }

  /** Completes each certificate of their own blocks as soon as the liars' votes suffice. */
  onPossible(certificate: Certificate): void {
    const { adversary } = this;
    const { kind, instance } = certificate.statement;
    if (adversary.lyingSenderOf(instance) === undefined) return;
    const commit = kind === 'COMMIT' ? adversary.archive.commitOf(certificate) : undefined;
    if (commit) for (const victim of adversary.victims) adversary.tell(victim, { type: 'commit', ...commit });
    else for (const victim of this.fed) adversary.tell(victim, adversary.lock(certificate));
  }

  /** An empty answer, and not silence, so that they are asked again. */
  onFetch(victim: SimulatedMachine, liar: number, _request: FetchRequest): void {
    const { process } = victim;
    this.adversary.world.timeline.after(DELTA_MS, () => {
      process?.run(() => process.node.onFetchResponse(liar, { commits: [], blocks: [] }));
    });
  }

  private propose(): void {
    const { adversary, fed } = this;
    const { world } = adversary;
    const nodes = fed.flatMap(({ process }) => process?.node ?? []);
    const node = nodes.find(({ instance, head }) => {
      return head.height === instance.height - 1 && !this.proposedIn.has(nameOf(instance));
    });
    const sender = node && adversary.lyingSenderOf(node.instance);
    if (node === undefined || sender === undefined) return;
    const { instance, head: parent } = node;
    this.proposedIn.add(nameOf(instance));
    const holdsTime = this.censorship.tactic === 'held time' && parent.height > 0;
    const stamp = { timeMs: holdsTime ? parent.timeMs : node.blockTimeMs, clockOffsetMs: parent.clockOffsetMs };
    const fields = {
      ...{ clusterId: world.cluster.id, epoch: parent.epoch, height: instance.height, ...stamp },
      ...{ parentHash: parent.blockHash, parentDigest: parent.digest, checkpoint: parent.certified },
    };
    const block = makeBlock(fields, [this.junk(), ...this.choose(stamp.timeMs, sender)]);
    adversary.archive.addBlock(block);
    world.counts.censoringBlocks++;
    for (const victim of fed) adversary.tell(victim, adversary.proposal(instance, block), 0, sender);
  }

  private choose(timeMs: number, sender: number): SignedRequest[] {
    const { requests } = this.adversary;
    for (const request of requests.slice(this.requestsSeen)) this.hold(request);
    this.requestsSeen = requests.length;
    switch (this.censorship.tactic) {
      case 'junk':
        return [];
      case 'held time':
        return this.take(CHEAP_PER_BLOCK, () => true);
      case 'replayed handovers':
        return this.handOverRead(sender);
      case 'expired requests':
        return [...this.handOverRead(sender), ...this.take(CHEAP_PER_BLOCK, ({ expiresAtMs }) => expiresAtMs < timeMs)];
      case 'costly requests': {
        // Before the flood, its victim must be able to get its lease.
        const censored = this.adversary.world.counts.floodRequests > 0 ? toByteString(BYSTANDER.publicKey) : undefined;
        return [
          ...this.take(
            CHEAP_PER_BLOCK,
            ({ keyId, operations }) => keyId !== censored && operations < COSTLY_OPERATIONS,
          ),
          ...this.take(COSTLY_PER_BLOCK, ({ operations }) => operations >= COSTLY_OPERATIONS),
        ];
      }
    }
  }

  /** Reads are not remembered, so one can be handed over and served again and again, to lengthen each timeout. */
  private handOverRead(sender: number): SignedRequest[] {
    const { adversary } = this;
    const read = adversary.requests.findLast((request) => openRequest(request).readOnly);
    if (read === undefined) return [];
    for (const victim of adversary.victims) adversary.tell(victim, { type: 'handover', requests: [read] }, 0, sender);
    return [read];
  }

  private hold(signed: SignedRequest): void {
    const request = openRequest(signed, (id) => this.held.get(id));
    this.held.set(request.id, request);
  }

  private take(most: number, matches: (request: OpenedRequest) => boolean): SignedRequest[] {
    const taken = [...this.held.values()].filter(matches).slice(0, most);
    for (const { id } of taken) this.held.delete(id);
    return taken.map(({ signed }) => signed);
  }

  /** Of a key that the cluster does not know, which a valid block may hold. */
  private junk(): SignedRequest {
    const head = {
      clusterId: this.adversary.world.cluster.id,
      clientKey: UNKNOWN_CLIENT.publicKey,
      session: new Uint8Array(16),
    };
    const terms = { sequence: ++this.sequence, releaseBelow: 0, expiresAtMs: 1 };
    return signRequest({ ...head, ...terms, commands: [get('junk')] }, UNKNOWN_CLIENT).signed;
  }
}

const nameOf = ({ height, view }: Instance): string => `${height} ${view}`;
