// One lease, after the storm: it must outlive an outage of the cluster, and then end although a sender may lie.
import type { Command } from '@strongkv/wire';
import type { SimulatedClient } from '../environment/client.js';
import type { SimulatedCluster } from '../environment/cluster.js';
import { DELTA_MS, type LeaseTrialPlan, type Outage } from '../scenarios/scenario.js';
import { CLIENT, Violation, type World } from '../world.js';
import { boundForLeaseMs } from './progress-bounds.js';

const LEASE = 2001n;
const TTL_MS = 5000;
const GRANT: Command = { type: 'grantLease', id: LEASE, ttlMs: TTL_MS };
const RENEWAL: Command = { type: 'renewLease', id: LEASE };
const PATIENT_MS = 240_000;

export class LeaseChecker {
  isOver = false;
  private readonly holder: SimulatedClient;

  constructor(
    private readonly world: World,
    private readonly cluster: SimulatedCluster,
    private readonly plan: LeaseTrialPlan,
  ) {
    this.holder = cluster.addClient(CLIENT);
  }

  start(): void {
    const { outage } = this.plan;
    this.holder.callUntilAnswered(GRANT, PATIENT_MS, () => (outage ? this.survive(outage) : this.awaitEnd()));
  }

  private survive(outage: Outage): void {
    const { timeline, network, counts, trace } = this.world;
    trace?.(`outage: ${JSON.stringify(outage)}`);
    counts.outages++;
    const undos = this.inject(outage);
    network.update();
    timeline.after(outage.forMs, () => {
      for (const undo of undos) undo();
      network.update();
      this.holder.callUntilAnswered(RENEWAL, PATIENT_MS, ({ result }) => {
        if (result.type === 'lease') return this.awaitEnd();
        throw new Violation('lease cut short', `it ended during a ${outage.kind} of ${outage.forMs} ms`);
      });
    });
  }

  private inject({ kind, forMs }: Outage): (() => void)[] {
    const { random, cluster, network, timeline } = this.world;
    const { honest } = this.cluster;
    const victims = random.shuffled(honest).slice(0, random.between(cluster.faults + 1, honest.length));
    // A lone member needs no link.
    const isOnLinks = (kind === 'stall' || kind === 'cut') && honest.length > 1;
    return victims.flatMap((victim) => {
      if (kind === 'crash') {
        victim.crash();
        return () => victim.start();
      }
      if (!isOnLinks) return victim.process?.pause(kind === 'sleep') ?? [];
      const paths = honest.flatMap(({ name }) => [network.path(name, victim.name), network.path(victim.name, name)]);
      return paths.flatMap((path) => {
        if (kind === 'stall') path.stalledUntilMs = timeline.nowMs + forMs;
        else path.cuts++;
        return kind === 'stall' ? [] : () => void path.cuts--;
      });
    });
  }

  /** No client calls meanwhile, so the cluster must end it by itself. */
  private awaitEnd(): void {
    const { timeline, cluster } = this.world;
    const { honest, counts } = this.cluster;
    const heads = () => honest.flatMap(({ process }) => (process?.node.hasState ? process.node.head : []));
    const endMs = Math.max(...heads().map(({ timeMs }) => timeMs)) + TTL_MS;
    const grantedAt = this.cluster.safety.executedHeight;
    const boundMs = boundForLeaseMs(cluster, TTL_MS, { view: counts.views });
    const giveUpAtMs = timeline.nowMs + boundMs;
    const look = (): void => {
      this.isOver = heads().some(
        ({ firstLeaseExpiryMs = Infinity, height }) => height >= grantedAt && firstLeaseExpiryMs > endMs,
      );
      if (this.isOver) return;
      if (timeline.nowMs > giveUpAtMs)
        throw new Violation('no progress', `a lease of ${TTL_MS} ms lasted ${boundMs} ms`);
      timeline.after(DELTA_MS, look);
    };
    look();
  }
}
