// The attack that the guard on reads at an epoch's end exists for. It needs the network, so only `any-delay` allows it.
import type { Certificate } from '@strongkv/wire';
import type { Adversary } from '../adversary/adversary.js';
import type { SimulatedMachine } from '../environment/machine.js';
import { range } from '../scenarios/scenario.js';
import { clusterIn, liarsIn } from '../world.js';

/**
 * Lets some members vote for the block that ends an epoch, and keeps its commit from them and from some clients until
 * the faults end. With the liars they are enough to answer a read, while the next epoch takes writes without them.
 */
export class EpochPartition {
  /** The replicas that are to enter the next epoch, by the epoch that ends. */
  private readonly ahead = new Map<number, readonly SimulatedMachine[]>();

  constructor(private readonly adversary: Adversary) {}

  onPossible(certificate: Certificate): void {
    const { adversary } = this;
    const { scenario, timeline } = adversary.world;
    const { kind, instance } = certificate.statement;
    if (scenario.promise !== 'any-delay' || timeline.nowMs >= scenario.stormMs) return;
    if (adversary.archive.blockOf(certificate.statement)?.header.nextSettings === undefined) return;
    if (kind === 'COMMIT') {
      const commit = adversary.archive.commitOf(certificate);
      for (const victim of this.ahead.get(instance.epoch) ?? []) {
        if (commit) adversary.tell(victim, { type: 'commit', ...commit });
      }
    } else if (!this.ahead.has(instance.epoch)) {
      this.ahead.set(instance.epoch, this.partition(instance));
      for (const victim of adversary.victims) adversary.tell(victim, adversary.lock(certificate));
    }
  }

  /** Returns the replicas that are not left behind. */
  private partition(at: { readonly epoch: number }): SimulatedMachine[] {
    const { world, random, victims } = this.adversary;
    const { memberNumbers, quorums } = clusterIn(world, at);
    const next = clusterIn(world, { epoch: at.epoch + 1 }).memberNumbers;
    // The next epoch can best spare those that leave, and then those whose turn as the sender comes last.
    const turnOf = ({ index }: SimulatedMachine): number => (next.includes(index) ? next.indexOf(index) : next.length);
    const behind = victims
      .filter(({ index }) => memberNumbers.includes(index) && world.scenario.shaky.includes(index))
      .sort((a, b) => turnOf(b) - turnOf(a))
      .slice(0, quorums.unordered - liarsIn(world, at).length);
    const ahead = victims.filter((victim) => !behind.includes(victim));
    const clients = random.shuffled(range(world.scenario.clients)).slice(0, world.scenario.clients >> 1);
    for (const to of behind) for (const from of victims) this.stall(from.name, to.name);
    for (const client of clients) for (const from of ahead) this.stall(from.name, `client-${client}`);
    return ahead;
  }

  private stall(from: string, to: string): void {
    const { network, scenario, trace } = this.adversary.world;
    const path = network.path(from, to);
    trace?.(`the liars stall the link from ${from} to ${to}`);
    path.stalledUntilMs = Math.max(path.stalledUntilMs, scenario.stormMs);
  }
}
