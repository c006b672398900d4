// The counters and histograms: what is counted as it happens.

import type { RefusalReason } from '@strongkv/wire';
import { Counter, exponentialBuckets, Histogram, type Registry } from 'prom-client';
import type { ComplaintCause } from '../../consensus/events.js';
import type { NodeReport } from '../../node/ports.js';

/** From 0.25 ms to 16 s. */
const SHORT = exponentialBuckets(0.00025, 2, 17);
/** From 62 ms to 68 minutes. */
const LONG = exponentialBuckets(0.0625, 4, 9);

const CAUSES: readonly ComplaintCause[] = [
  'timeout',
  'link lost',
  'two blocks',
  'resigned',
  'invalid block',
  'restarted',
  'time held back',
];
const REASONS: readonly RefusalReason[] = ['BUSY', 'EXPIRED', 'NEEDS_ORDER', 'UNKNOWN_KEY', 'TOO_EARLY', 'RELEASED'];

const labelOf = (name: string): string => name.toLowerCase().replaceAll(' ', '_');

export class EventMetrics {
  private readonly counters;
  private readonly histograms;

  constructor(private readonly registry: Registry) {
    this.counters = {
      endings: this.counter('endings', 'Blocks locked, by how their broadcast ended.', 'ending', ['early', 'full']),
      views: this.counter('view_changes', 'Views entered, each with another sender.'),
      complaints: this.counter('complaints', 'Complaints of the sender, by cause.', 'cause', CAUSES),
      refusedBlocks: this.counter('refused_blocks', 'Proposed blocks that were not valid.'),
      refusals: this.counter('refusals', 'Requests turned away, by reason.', 'reason', REASONS),
      refusedConnections: this.counter('refused_connections', 'Clients turned away for want of room.'),
      requests: this.counter('executed_requests', 'Requests in the blocks that were executed.'),
      checkpoints: this.counter('checkpoints', 'Certified checkpoints that were kept.'),
      repairs: this.counter('repairs', 'Times that the state was found damaged.'),
      lostSnapshots: this.counter('lost_snapshots', 'Times that the kept snapshot was found damaged or gone.'),
      transfers: this.counter('transfers', 'Snapshots fetched from peers.'),
    };
    this.histograms = {
      request: this.histogram('request_duration', "From a request's arrival to its answer.", SHORT, 'path'),
      execution: this.histogram('block_execution', 'The time to execute a block.', SHORT),
      sync: this.histogram('disk_sync', 'The time to make a batch of the journal durable.', SHORT),
      lateness: this.histogram('event_loop_delay', 'How late a timer ran.', SHORT),
      roundTrip: this.histogram('peer_round_trip', "A ping's way to a peer and back.", SHORT, 'peer'),
      snapshot: this.histogram('snapshot_duration', 'The time to make a snapshot.', LONG),
    };
    for (const path of ['ordered', 'unordered']) this.histograms.request.zero({ path });
  }

  onReport(report: NodeReport): void {
    const { counters, histograms } = this;
    switch (report.type) {
      case 'locked':
        return counters.endings.inc({ ending: report.early ? 'early' : 'full' });
      case 'executed':
        counters.requests.inc(report.requests);
        return histograms.execution.observe(report.tookMs / 1000);
      case 'view':
        return counters.views.inc();
      case 'complained':
        return counters.complaints.inc({ cause: labelOf(report.cause) });
      case 'refused':
        return counters.refusedBlocks.inc();
      case 'snapshot':
        return histograms.snapshot.observe(report.tookMs / 1000);
      case 'checkpoint':
        return counters.checkpoints.inc();
      case 'damaged':
        return counters.repairs.inc();
      case 'lost':
        return counters.lostSnapshots.inc();
      case 'transfer':
        return counters.transfers.inc();
      case 'epoch':
        // Or the series of retired peers would stay for ever.
        return histograms.roundTrip.reset();
      case 'rebuilt':
      case 'conflict':
      case 'misled':
      case 'evidence':
        return;
    }
  }

  onAnswer(isOrdered: boolean, tookMs: number): void {
    this.histograms.request.observe({ path: isOrdered ? 'ordered' : 'unordered' }, tookMs / 1000);
  }

  onRefusal(reason: RefusalReason): void {
    this.counters.refusals.inc({ reason: labelOf(reason) });
  }

  onRefusedConnection(): void {
    this.counters.refusedConnections.inc();
  }

  onRoundTrip(peer: string, ms: number): void {
    this.histograms.roundTrip.observe({ peer }, ms / 1000);
  }

  onSync(ms: number): void {
    this.histograms.sync.observe(ms / 1000);
  }

  onLateness(ms: number): void {
    this.histograms.lateness.observe(ms / 1000);
  }

  /** Every series starts at zero, or Prometheus would not see its first rise. */
  private counter(name: string, help: string, label?: string, values: readonly string[] = []): Counter {
    const labelNames = label ? [label] : [];
    const counter = new Counter({ name: `strongkv_${name}_total`, help, labelNames, registers: [this.registry] });
    if (label) for (const value of values) counter.inc({ [label]: labelOf(value) }, 0);
    return counter;
  }

  private histogram(name: string, help: string, buckets: number[], ...labelNames: string[]): Histogram {
    return new Histogram({ name: `strongkv_${name}_seconds`, help, buckets, labelNames, registers: [this.registry] });
  }
}
