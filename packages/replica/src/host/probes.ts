// /healthz, /readyz and /metrics.
import type { RequestListener, ServerResponse } from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import { messageOf } from '#wire';
import type { ReplicaNode } from '../node/node.js';
import type { Report } from '../node/ports.js';

export interface Vitals {
  readonly node: ReplicaNode;
  readonly connectedPeers: number;
  readonly clientConnections: number;
  /** Why the replica cannot serve now, if it cannot. */
  readonly obstacle: string | undefined;
}

export class Probes {
  private readonly registry = new Registry();
  private readonly endings = this.counter('endings_total', 'Blocks locked, by how their broadcast ended.', 'ending');
  private readonly complaints = this.counter('complaints_total', 'Complaints of the sender, by cause.', 'cause');

  constructor(private readonly vitals: Vitals) {
    this.gauge('height', 'The last executed block.', () => vitals.node.status().height);
    this.gauge('view', 'The current view.', () => vitals.node.status().view);
    this.gauge('waiting_requests', 'Requests that wait for a block.', () => vitals.node.waitingRequests);
    this.gauge('connected_peers', 'Peers with a link in each direction.', () => vitals.connectedPeers);
    this.gauge('client_connections', 'Open client connections.', () => vitals.clientConnections);
  }

  observe(report: Report): void {
    if (report.type === 'locked') this.endings.inc({ ending: report.early ? 'early' : 'full' });
    if (report.type === 'complained') this.complaints.inc({ cause: report.cause });
  }

  readonly handle: RequestListener = (request, response) => {
    switch (request.url?.split('?')[0]) {
      case '/healthz':
        return answer(response, 200, 'ok\n');
      case '/readyz': {
        const { obstacle } = this.vitals;
        return answer(response, obstacle ? 503 : 200, `${obstacle ?? 'ok'}\n`);
      }
      case '/metrics':
        this.registry.metrics().then(
          (text) => answer(response, 200, text, this.registry.contentType),
          (error) => answer(response, 500, `${messageOf(error)}\n`),
        );
        return;
      default:
        return answer(response, 404, 'This is a strongkv replica. It serves /healthz, /readyz and /metrics.\n');
    }
  };

  private counter(name: string, help: string, label: string): Counter {
    return new Counter({ name: `strongkv_${name}`, help, labelNames: [label], registers: [this.registry] });
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `strongkv_${name}`,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }
}

function answer(response: ServerResponse, status: number, body: string, type = 'text/plain; charset=utf-8'): void {
  response.writeHead(status, { 'content-type': type }).end(body);
}
