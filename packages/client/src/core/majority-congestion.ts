// Whether answers are late because the links are full. A liar can keep its own link full for ever, so only what holds
// for the links that a majority needs may delay anything beyond that link.
import type { Cluster } from '@strongkv/wire';
import { CLIENT_LIMITS } from '../limits.js';
import type { ClientPorts, LinkCongestion } from './ports.js';
import type { ReplicaTracker } from './replica-tracker.js';

const NEVER: LinkCongestion = { atMs: -Infinity, lagMs: 0 };

export class MajorityCongestion {
  constructor(
    private readonly cluster: Cluster,
    private readonly replicas: ReplicaTracker,
    private readonly ports: ClientPorts,
  ) {}

  of(replica: number): LinkCongestion {
    return this.ports.congestionOf?.(replica) ?? NEVER;
  }

  /** When every majority last had a congested link. */
  get lastAtMs(): number {
    return this.ofBestMajority(({ atMs }) => atMs);
  }

  /** How long a frame now waits on its way to and from the best majority. */
  lagMs(nowMs: number): number {
    return this.ofBestMajority((link) => (isRecent(link, nowMs) ? link.lagMs : 0));
  }

  /**
   * Some link is congested, and the others were so recently that it may be just the last to finish. Links that share
   * a line finish within n times the time of the first, however unfairly they share it.
   */
  isDraining(nowMs: number): boolean {
    const others = this.cluster.members.length - 1;
    const drainedAtMs = this.ofBestMajority(({ atMs, lagMs }) => atMs + CLIENT_LIMITS.settleMs + others * lagMs);
    return nowMs < drainedAtMs && this.links().some((link) => isRecent(link, nowMs));
  }

  private links(): LinkCongestion[] {
    const up = [...this.cluster.members.keys()].filter((replica) => this.replicas.isUp(replica));
    return up.map((replica) => this.of(replica));
  }

  private ofBestMajority(measure: (link: LinkCongestion) => number): number {
    const measures = this.links().map(measure);
    return measures.sort((a, b) => a - b)[this.cluster.quorums.majority - 1] ?? measure(NEVER);
  }
}

function isRecent({ atMs }: LinkCongestion, nowMs: number): boolean {
  return nowMs < atMs + CLIENT_LIMITS.settleMs;
}
