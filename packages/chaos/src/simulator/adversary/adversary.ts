// What colluding liars know and can do. They see every honest message at once, and their own arrive when they like.
import {
  type Block,
  type Certificate,
  type Instance,
  type PeerMessage,
  type Relay,
  type SignedRequest,
  senderOf,
} from '@strongkv/wire';
import type { SeededRandom } from '../../seeded-random.js';
import type { SimulatedMachine } from '../environment/machine.js';
import { DELTA_MS } from '../scenarios/scenario.js';
import { drawTactics, type Tactics } from '../scenarios/tactics.js';
import { describeMessage } from '../trace.js';
import { clusterIn, type World } from '../world.js';
import type { MessageArchive } from './message-archive.js';

/** Moments just before, at and just after the protocol's deadlines. */
const AWKWARD_DELAYS_MS = [
  0,
  0,
  0,
  0,
  1,
  ...[1, 2, 4].flatMap((k) => [k * DELTA_MS - 1, k * DELTA_MS, k * DELTA_MS + 1]),
];

export class Adversary {
  readonly random: SeededRandom;
  readonly liars: readonly number[];
  readonly requests: SignedRequest[] = [];
  readonly observed: PeerMessage[] = [];
  readonly tactics: Tactics;

  constructor(
    readonly world: World,
    readonly archive: MessageArchive,
    readonly victims: readonly SimulatedMachine[],
  ) {
    this.random = world.random.fork();
    this.liars = world.scenario.liars;
    this.tactics = { ...drawTactics(this.random), ...world.scenario.tactics };
  }

  delayNearDeadlineMs(): number {
    return this.random.chance(0.8) ? this.random.pick(AWKWARD_DELAYS_MS) : this.random.between(0, 6 * DELTA_MS);
  }

  /** One, some or all. */
  someVictims(): SimulatedMachine[] {
    const { random, victims } = this;
    return random.shuffled(victims).slice(0, random.pick([1, random.between(1, victims.length), victims.length]));
  }

  /** Its replica number. */
  senderOf(instance: Instance): number {
    const cluster = clusterIn(this.world, instance);
    return cluster.memberNumbers[senderOf(cluster, instance.view)] ?? -1;
  }

  lyingSenderOf(instance: Instance): number | undefined {
    const sender = this.senderOf(instance);
    return this.liars.includes(sender) ? sender : undefined;
  }

  tell(victim: SimulatedMachine, message: PeerMessage, delayMs = 0, liar = this.random.pick(this.liars)): void {
    this.reach(victim, delayMs, ({ node }) => {
      this.world.trace?.(`liar replica-${liar} tells ${victim.name}: ${describeMessage(message)}`);
      node.onPeerMessage(liar, message);
    });
  }

  /** The surest way to draw a complaint from an honest replica. */
  hangUp(victim: SimulatedMachine, liar: number): void {
    this.reach(victim, 0, ({ node }) => {
      node.onPeerLink(liar, false);
      node.onPeerLink(liar, true);
      node.onFetchLinkLost(liar);
    });
  }

  reach(
    victim: SimulatedMachine,
    delayMs: number,
    action: (process: NonNullable<SimulatedMachine['process']>) => void,
  ): void {
    this.world.timeline.after(delayMs, () => {
      const { process } = victim;
      process?.run(() => action(process));
    });
  }

  proposal(instance: Instance, block: Block, justification?: Certificate): PeerMessage {
    const { value } = this.archive.signAs(this.senderOf(instance), 'ENDORSE', instance, block.hash);
    return { type: 'proposal', instance, block: block.encoded, signature: value, justification };
  }

  /** A hash without its body, endorsed by the first `signers` liars. The sender is one of them. */
  chain(instance: Instance, hash: Uint8Array, signers = this.liars.length): Relay & { type: 'relay' } {
    const sender = this.senderOf(instance);
    const names = [sender, ...this.liars.filter((liar) => liar !== sender)].slice(0, signers);
    const endorsements = names.map((liar) => this.archive.signAs(liar, 'ENDORSE', instance, hash));
    return { type: 'relay', instance, hash, endorsements, countersignatures: [] };
  }

  lock(certificate: Certificate): PeerMessage {
    const block = this.archive.blockOf(certificate.statement);
    return block ? { type: 'lock', certificate, block: block.encoded } : { type: 'decided', ...certificate };
  }
}
