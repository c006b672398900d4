// The admin who carries out a scenario's changes of members, one epoch after another.
import { activeReplicaNumbers, type Cluster, replicaNumberOf, settingsOf, transitionsSince } from '@strongkv/wire';
import { callTimeoutMs, DELTA_MS } from '../scenarios/scenario.js';
import type { World } from '../world.js';
import type { SimulatedClient } from './client.js';
import type { SimulatedMachine } from './machine.js';

/** As in `strongkv member`: a replica that is further behind is not ready. */
const MAX_LAG_HEIGHTS = 16;

export class SimulatedAdmin {
  /** The last epoch whose beginning has been seen to. */
  private epoch = 0;

  constructor(
    private readonly world: World,
    private readonly admin: SimulatedClient,
    private readonly machines: readonly SimulatedMachine[],
    private readonly clients: readonly SimulatedClient[],
  ) {}

  get isDone(): boolean {
    return this.epoch === this.world.epochs.length - 1;
  }

  start(): void {
    const { timeline, random } = this.world;
    if (!this.isDone) timeline.after(random.between(3, 8) * DELTA_MS, () => this.change());
  }

  /** A change that ran with an unknown outcome is refused the second time, since it names its epoch. */
  private change(): void {
    const { epoch } = this.admin.core.cluster;
    if (epoch > this.epoch) return this.finishChange(() => this.change());
    const next = this.world.epochs[epoch + 1];
    if (next === undefined || !this.areGoodOnesIn(epoch, next) || !this.mayChangeTo(next)) return this.start();
    const command = { type: 'reconfigure', epoch, settings: settingsOf(next) } as const;
    this.admin.core.submit(command, { timeoutMs: callTimeoutMs(this.world.scenario) }, () =>
      this.finishChange(() => this.start()),
    );
  }

  private finishChange(then: () => void): void {
    const { scenario, timeline, counts } = this.world;
    const { cluster } = this.admin.core;
    const before = cluster.origin?.previous;
    if (before === undefined || cluster.epoch === this.epoch) return then();
    const retired = activeReplicaNumbers(before).filter(
      (replicaNumber) => !activeReplicaNumbers(cluster).includes(replicaNumber),
    );
    if (scenario.stopsRetired && retired.length > 0) {
      if (!this.hasReadyQuorum(cluster)) return timeline.after(DELTA_MS / 4, () => this.finishChange(then));
      this.stopForGood(retired, cluster);
    }
    const wasMember = ({ publicKey }: Cluster['observers'][number]): boolean =>
      before.memberNumbers.includes(replicaNumberOf(cluster, publicKey) ?? -1);
    counts.demotions += cluster.observers.filter(wasMember).length;
    counts.deltaChanges += Number(cluster.deltaMs !== before.deltaMs);
    counts.upgrades += cluster.featureVersion - before.featureVersion;
    this.epoch = cluster.epoch;
    then();
  }

  /** Whoever is still in an old epoch may now know of no replica that runs, and so gets the new cluster file. */
  private stopForGood(replicaNumbers: readonly number[], cluster: Cluster): void {
    const { timeline, scenario, counts, trace } = this.world;
    for (const machine of this.machines.filter(({ index }) => replicaNumbers.includes(index))) {
      trace?.(`${machine.name} is stopped for good`);
      machine.isStoppedForGood = true;
      machine.crash();
      counts.stoppedReplicas++;
    }
    const transitions = transitionsSince(cluster, 0);
    for (const { core } of this.clients) core.follow(transitions);
    timeline.at(Math.max(timeline.nowMs, scenario.stormMs) + DELTA_MS, () => {
      for (const { process, index } of this.machines)
        process?.run(() => process.node.onTransitions(index, transitions));
    });
  }

  /** A newcomer that got its vote before it had its links would be one late replica too many. */
  private areGoodOnesIn(epoch: number, next: Cluster): boolean {
    const { promise, shaky } = this.world.scenario;
    const good = this.machines.filter(({ isHonest, index }) => isHonest && !shaky.includes(index));
    const voters = good.filter(({ index }) => next.memberNumbers.includes(index));
    return promise !== 'bounded-delay' || voters.every(({ process }) => process?.node.cluster.epoch === epoch);
  }

  /** Most changes are made as with `--force`. That is not safe where a newcomer may be left with no source. */
  private mayChangeTo(next: Cluster): boolean {
    const { stopsRetired, isRestored } = this.world.scenario;
    if (!stopsRetired && !isRestored) return true;
    const promoted = next.memberNumbers.filter(
      (replicaNumber) => !this.admin.core.cluster.memberNumbers.includes(replicaNumber),
    );
    return promoted.every((replicaNumber) => this.isReady(replicaNumber)) && this.hasReadyQuorum(next);
  }

  private hasReadyQuorum({ memberNumbers, quorums }: Cluster): boolean {
    return memberNumbers.filter((replicaNumber) => this.isReady(replicaNumber)).length >= quorums.full;
  }

  /** By its own word, so a liar always is. */
  private isReady(replicaNumber: number): boolean {
    if (this.world.scenario.liars.includes(replicaNumber)) return true;
    const { origin, memberNumbers, faults } = this.admin.core.cluster;
    const nodeAt = (at: number) => this.machines.find(({ index }) => index === at)?.process?.node;
    const heights = memberNumbers.map((member) => (nodeAt(member)?.instance.height ?? 1) - 1).sort((a, b) => b - a);
    const needed = Math.max((heights[faults] ?? 0) - MAX_LAG_HEIGHTS, (origin?.firstHeight ?? 1) - 1);
    return (nodeAt(replicaNumber)?.head.height ?? -1) >= needed;
  }
}
