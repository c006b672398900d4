// The gateway's metrics. They have etcd's names, so that its alerts and dashboards for clients' traffic keep working.
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { ETCD_VERSIONS } from '../cluster-info.js';
import type { MethodName } from '../schema.js';
import { type Status, statusName } from '../status.js';
import type { UserContext } from '../user-context.js';

export type MethodType = 'unary' | 'server_stream' | 'bidi_stream';

const METHOD_LABELS = ['grpc_type', 'grpc_service', 'grpc_method'] as const;
const MICROSECONDS = 1e6;

type MethodLabels = Record<(typeof METHOD_LABELS)[number], string>;

/** Counts in plain numbers, since a labelled counter costs more than a small call should pay twice. */
class MethodMetrics {
  started = 0;
  readonly handled = new Map<Status, number>();

  constructor(
    readonly labels: MethodLabels,
    private readonly seconds: Histogram | undefined,
  ) {}

  /** Gives the function that counts the call's end. */
  countStart(): (status: Status) => void {
    const startMs = performance.now();
    this.started++;
    return (status) => {
      this.handled.set(status, (this.handled.get(status) ?? 0) + 1);
      this.seconds?.observe(this.labels, (performance.now() - startMs) / 1000);
    };
  }
}

export class GatewayMetrics {
  readonly registry = new Registry();
  private readonly methods: MethodMetrics[] = [];
  private readonly seconds: Histogram;

  constructor(anyKey: () => UserContext, countWatches: () => number) {
    const { methods } = this;
    const registers = [this.registry];
    this.seconds = new Histogram({
      name: 'grpc_server_handling_seconds',
      help: 'The time that unary calls took.',
      labelNames: METHOD_LABELS,
      registers,
    });
    this.counter('grpc_server_started_total', 'Calls that began, over gRPC or JSON.', (counter) => {
      for (const { labels, started } of methods) counter.inc(labels, started);
    });
    this.counter('grpc_server_handled_total', 'Calls that ended, by their status.', (counter) => {
      for (const { labels, handled } of methods) {
        for (const [status, count] of handled) counter.inc({ ...labels, grpc_code: statusName(status) }, count);
      }
    });
    this.counter('process_cpu_seconds_total', "The gateway's CPU time.", (counter) => {
      const { user, system } = process.cpuUsage();
      counter.inc((user + system) / MICROSECONDS);
    });
    this.gauge('process_resident_memory_bytes', "The gateway's memory.", () => process.memoryUsage.rss());
    this.gauge(
      'etcd_server_has_leader',
      'Whether a majority of the replicas is in reach.',
      () => +anyKey().backend.hasMajority,
    );
    this.gauge(
      'etcd_debugging_mvcc_current_revision',
      'The latest revision seen.',
      () => anyKey().backend.latestRevision,
    );
    this.gauge('etcd_debugging_mvcc_watcher_total', 'Watches that are being served.', countWatches);
    const version = { name: 'etcd_server_version', help: 'The release of etcd that the gateway behaves as.' };
    new Gauge({ ...version, labelNames: ['server_version'], registers }).labels(ETCD_VERSIONS.etcdserver).set(1);
  }

  ofMethod({ service, method }: MethodName, type: MethodType): MethodMetrics {
    const labels = { grpc_type: type, grpc_service: service, grpc_method: method };
    const metrics = new MethodMetrics(labels, type === 'unary' ? this.seconds : undefined);
    this.methods.push(metrics);
    return metrics;
  }

  private counter(name: string, help: string, fill: (counter: Counter) => void): void {
    const labelNames = [...METHOD_LABELS, 'grpc_code'];
    const collect = (): void => {
      counter.reset();
      fill(counter);
    };
    const counter: Counter = new Counter({ name, help, labelNames, registers: [this.registry], collect });
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({ name, help, registers: [this.registry], collect: () => gauge.set(read()) });
  }
}
