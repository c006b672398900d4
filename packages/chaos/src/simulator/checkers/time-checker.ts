// No lease may end early. So from the making of any block to the execution of a later one, block time may gain on real
// time by no more than the margin that clients keep.

import type { Commit } from '@strongkv/wire';
import { Header, leaseMarginMs } from '@strongkv/wire';
import type { MessageArchive } from '../adversary/message-archive.js';
import { clusterIn, Violation, type World } from '../world.js';

export class TimeChecker {
  private height = 0;
  /** The most that block time may be ahead of the timeline, and the block that says so. */
  private limit = { leadMs: Infinity, height: 0 };

  constructor(
    private readonly world: World,
    private readonly archive: MessageArchive,
  ) {}

  onExecuted({ header: encoded, certificate }: Commit): void {
    if (certificate.statement.instance.height <= this.height) return;
    const header = Header.decode(encoded);
    const { world, limit } = this;
    const { height, timeMs } = header;
    const cluster = clusterIn(world, header);
    this.height = height;
    if (cluster.featureVersion < 2 && world.scenario.events.some(({ type }) => type === 'clock jump')) return;

    const excessMs = timeMs - world.timeline.nowMs - limit.leadMs;
    if (excessMs > 0) {
      throw new Violation(
        'lease cut short',
        `block ${height} is ${excessMs} ms too far ahead of block ${limit.height}`,
      );
    }
    const leadMs = timeMs - this.archive.madeAtMs(certificate.statement) + leaseMarginMs(cluster);
    if (leadMs < limit.leadMs) this.limit = { leadMs, height };
  }
}
