// The admin who carries out a scenario's changes of members, one epoch after another.
import { type Cluster, settingsOf } from '#wire';
import type { Caller } from './caller.js';
import type { Machine } from './machine.js';
import { DELTA_MS } from './scenario.js';
import type { World } from './world.js';

export class Operator {
  constructor(
    private readonly world: World,
    private readonly admin: Caller,
    private readonly machines: readonly Machine[],
  ) {}

  get isDone(): boolean {
    return this.admin.core.cluster.epoch === this.world.epochs.length - 1;
  }

  start(): void {
    const { timeline, random } = this.world;
    if (!this.isDone) timeline.after(random.between(3, 8) * DELTA_MS, () => this.change());
  }

  /** A change that ran with an unknown outcome is refused the second time, since it names its epoch. */
  private change(): void {
    const { epoch } = this.admin.core.cluster;
    const next = this.world.epochs[epoch + 1];
    if (next === undefined || !this.areGoodOnesIn(epoch, next)) return this.start();
    const command = { type: 'reconfigure', epoch, settings: settingsOf(next) } as const;
    this.admin.core.submit(command, { timeoutMs: 30 * DELTA_MS }, () => this.start());
  }

  /** A newcomer that got its vote before it had its links would be one late replica too many. */
  private areGoodOnesIn(epoch: number, next: Cluster): boolean {
    const { promise, shaky } = this.world.scenario;
    const good = this.machines.filter(({ isHonest, index }) => isHonest && !shaky.includes(index));
    const voters = good.filter(({ index }) => next.memberSeats.includes(index));
    return promise !== 'bounded-delay' || voters.every(({ process }) => process?.node.cluster.epoch === epoch);
  }
}
