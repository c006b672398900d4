// Watches a replica for its operator. Nothing here bears on what the replica does.
import { Registry } from 'prom-client';
import type { ReplicaMessage } from '#wire';
import type { Report } from '../../node/ports.js';
import type { Peers } from '../peers.js';
import type { Runtime } from '../runtime.js';
import { type Delay, delayOf, toDelayReport } from './delay.js';
import { EventMetrics } from './event-metrics.js';
import { registerGauges, registerProcessMetrics } from './gauges.js';
import { MarginWarnings } from './margin-warnings.js';
import { PauseWatch } from './pause-watch.js';
import { Peak } from './peak.js';
import type { Vitals } from './probes.js';
import { type Condition, Readiness } from './readiness.js';
import { RequestClock } from './request-clock.js';

const REVIEW_MS = 1000;

export interface Monitored extends Pick<Runtime, 'identity' | 'node' | 'guard' | 'warnSparingly'> {
  readonly peers: Peers;
  readonly clientConnections: number;
  readonly room: { readonly admitted: number };
}

export class Monitor implements Vitals {
  private readonly registry = new Registry();
  readonly events = new EventMetrics(this.registry);
  private readonly setGauges = registerGauges(this.registry);
  private readonly requests = new RequestClock();
  private readonly readiness = new Readiness();
  private readonly warnings = new MarginWarnings((fields, message) => this.host.warnSparingly(fields, message));
  private readonly syncs = new Peak();
  private readonly pauses = new Peak();
  private readonly pauseWatch = new PauseWatch((ms) => {
    this.pauses.add(ms, performance.now());
    this.events.onLateness(ms);
  });
  private reviewer: NodeJS.Timeout | undefined;

  constructor(private readonly host: Monitored) {
    registerProcessMetrics(this.registry);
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

  obstacle(): string | undefined {
    return this.readiness.obstacle(this.condition(), performance.now());
  }

  async metrics(): Promise<string> {
    const { node, clientConnections } = this.host;
    const isReady = this.obstacle() === undefined;
    this.setGauges({
      ...this.condition(),
      status: node.status(),
      delay: this.delay(),
      isReady,
      clientConnections,
      maxClientConnections: this.host.room.admitted,
    });
    return this.registry.metrics();
  }

  onReport(report: Report): void {
    this.events.onReport(report);
  }

  onSync(ms: number): void {
    this.syncs.add(ms, performance.now());
    this.events.onSync(ms);
  }

  onRequest(hash: Uint8Array): void {
    this.requests.start(hash, performance.now());
  }

  /** Sees each message to a client, and adds to a status what only the host knows. */
  outgoing(message: ReplicaMessage): ReplicaMessage {
    // An id of zero is a heartbeat.
    if (message.type === 'status' && message.id > 0) return { ...message, delay: toDelayReport(this.delay()) };
    if (message.type !== 'reply' && message.type !== 'refusal') return message;
    const tookMs = this.requests.stop(message.requestHash, performance.now());
    if (message.type === 'refusal') this.events.onRefusal(message.reason);
    else if (tookMs !== undefined) this.events.onAnswer(message.ordered, tookMs);
    return message;
  }

  private review(): void {
    this.obstacle();
    this.warnings.review(this.delay(), this.host.node.cluster.deltaMs, performance.now());
  }

  private delay(): Delay {
    const { cluster, self } = this.host.identity;
    const nowMs = performance.now();
    const roundTripsMs = new Map<number, number>();
    for (const peer of this.host.peers.all) {
      const ms = peer.worstRoundTripMs(nowMs);
      if (ms !== undefined) roundTripsMs.set(peer.seat, ms);
    }
    const [syncMs, pauseMs] = [this.syncs.at(nowMs) ?? 0, this.pauses.at(nowMs) ?? 0];
    return delayOf(cluster, self, { syncMs, pauseMs, roundTripsMs });
  }

  private condition(): Condition {
    const { identity, node, peers } = this.host;
    return {
      cluster: identity.cluster,
      self: identity.self,
      connectedSeats: peers.all.filter((peer) => peer.isConnected).map((peer) => peer.seat),
      hasState: node.hasState,
      height: node.head.height,
      committedHeight: node.instance.height - 1,
      waitingRequests: node.waitingRequests,
    };
  }
}
