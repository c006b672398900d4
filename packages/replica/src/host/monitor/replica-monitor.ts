// Watches a replica for its operator. Nothing here bears on what the replica does.

import {
  activeReplicaNumbers,
  notReadyReason,
  ownFaults,
  peerFaults,
  type ReplicaMessage,
  type SelfReport,
} from '@strongkv/wire';
import { Registry } from 'prom-client';
import type { NodeReport } from '../../node/ports.js';
import { type Delay, delayOf, toDelayReport } from './delay.js';
import { EventLoopLag } from './event-loop-lag.js';
import { EventMetrics } from './event-metrics.js';
import { registerGauges, registerProcessMetrics } from './gauges.js';
import { HealthReporter } from './health-reporter.js';
import { HealthWarnings } from './health-warnings.js';
import type { MissedVoteTracker } from './missed-vote-tracker.js';
import type { MonitoredHost } from './monitored-host.js';
import type { ProbeSource } from './probes.js';
import { RecentMaximum } from './recent-maximum.js';
import { RequestLatency } from './request-latency.js';

const REVIEW_MS = 1000;

export class ReplicaMonitor implements ProbeSource {
  private readonly registry = new Registry();
  readonly events = new EventMetrics(this.registry);
  private readonly setGauges = registerGauges(this.registry);
  private readonly requests = new RequestLatency();
  private readonly health: HealthReporter;
  private readonly warnings = new HealthWarnings((fields, message) => this.host.warnThrottled(fields, message));
  private readonly syncs = new RecentMaximum();
  private readonly pauses = new RecentMaximum();
  private readonly pauseWatch = new EventLoopLag((ms) => {
    this.pauses.add(ms, performance.now());
    this.health.onPause(ms, performance.now());
    this.events.onLateness(ms);
  });
  private reviewer: NodeJS.Timeout | undefined;
  /** The last review's, if it found that the replica cannot serve. Heartbeats are too many to look anew for each. */
  private notReadyReport: SelfReport | undefined;

  constructor(private readonly host: MonitoredHost) {
    this.health = new HealthReporter(host);
    registerProcessMetrics(this.registry);
  }

  get votes(): MissedVoteTracker {
    return this.health.votes;
  }

  start(): void {
    this.pauseWatch.start();
    this.reviewer = setInterval(() => this.host.guard(() => this.review()), REVIEW_MS);
    this.review();
  }

  stop(): void {
    this.pauseWatch.stop();
    clearInterval(this.reviewer);
  }

  obstacle(report = this.report()): string | undefined {
    const { cluster, self } = this.host;
    return activeReplicaNumbers(cluster).includes(self)
      ? notReadyReason(cluster, report)
      : 'retired: it only serves its successors';
  }

  faults(): string[] {
    const { cluster } = this.host;
    const report = this.report();
    return [
      ...ownFaults(cluster, report).map(({ cause, detail }) => `[${cause}] ${detail}`),
      ...peerFaults(cluster, report.health).map(({ cause, predicate }) => `[${cause}] it ${predicate}`),
    ];
  }

  async metrics(): Promise<string> {
    const { cluster, self, node, peers, clientConnections } = this.host;
    const report = this.report();
    this.setGauges({
      ...{ cluster, self, clientConnections, ...report },
      connectedReplicas: peers.all.filter((peer) => peer.isConnected).map((peer) => peer.replicaNumber),
      clocksAheadMs: new Map(peers.all.flatMap(({ id, clockAheadMs: ms }) => (ms === undefined ? [] : [[id, ms]]))),
      maxClientConnections: this.host.room.admitted,
      waitingRequests: node.waitingRequests,
      status: node.status(),
      delay: this.delay(),
      isReady: this.obstacle(report) === undefined,
    });
    return this.registry.metrics();
  }

  onReport(report: NodeReport): void {
    this.events.onReport(report);
    if (report.type === 'view' || report.type === 'epoch') this.votes.onNewSender();
    if (report.type === 'refused') this.votes.onRefused(report.height);
  }

  onSync(ms: number): void {
    this.syncs.add(ms, performance.now());
    this.health.onSync(ms, performance.now());
    this.events.onSync(ms);
  }

  onRequest(hash: Uint8Array): void {
    this.requests.start(hash, performance.now());
  }

  /** Sees each message to a client, and adds to a status what only the host knows. */
  outgoing(message: ReplicaMessage): ReplicaMessage {
    if (message.type === 'status') {
      // An id of zero is a heartbeat. From its answer, a client can say why a call timed out.
      if (message.id === 0) return this.notReadyReport ? { ...message, health: this.notReadyReport.health } : message;
      return { ...message, delay: toDelayReport(this.delay()), health: this.report().health };
    }
    if (message.type !== 'reply' && message.type !== 'refusal') return message;
    const tookMs = this.requests.stop(message.requestHash, performance.now());
    if (message.type === 'refusal') this.events.onRefusal(message.reason);
    else if (tookMs !== undefined) this.events.onAnswer(message.ordered, tookMs);
    return message;
  }

  private review(): void {
    const { cluster, peers } = this.host;
    const report = this.report();
    this.notReadyReport = notReadyReason(cluster, report) === undefined ? undefined : report;
    this.warnings.reviewFaults(cluster, report, performance.now());
    this.warnings.reviewDelay(this.delay(), cluster.deltaMs, performance.now());
    for (const peer of peers.all) peer.askTime();
  }

  private report(): SelfReport {
    return this.health.report(performance.now());
  }

  private delay(): Delay {
    const { cluster, self } = this.host;
    const nowMs = performance.now();
    const roundTripsMs = new Map<number, number>();
    for (const peer of this.host.peers.all) {
      const ms = peer.worstRoundTripMs(nowMs);
      if (ms !== undefined) roundTripsMs.set(peer.replicaNumber, ms);
    }
    const [syncMs, pauseMs] = [this.syncs.at(nowMs) ?? 0, this.pauses.at(nowMs) ?? 0];
    return delayOf(cluster, self, { syncMs, pauseMs, roundTripsMs });
  }
}
