// Everything that is not gRPC: the JSON API, the version, the health checks and the metrics.
import { messageOf } from '@strongkv/wire';
import type { MethodRouter } from '../calls/router.js';
import { ETCD_VERSIONS } from '../cluster-info.js';
import { EtcdError } from '../errors.js';
import type { HealthCheck } from '../monitoring/health.js';
import type { GatewayMetrics } from '../monitoring/metrics.js';
import type { Peer } from '../net/peer.js';
import type { HttpRequest, HttpResponse } from '../net/protocols.js';
import { Status } from '../status.js';
import type { BrowserGuard } from './browser-guard.js';
import { JsonCall } from './json-call.js';
import { JSON_TYPE, send, sendJsonError } from './responses.js';

/** Those of etcd's checks that mean something here. They are one, since every read is linearizable. */
const READ_CHECKS = ['linearizable_read', 'serializable_read'];

export interface HttpOptions {
  readonly router: MethodRouter;
  readonly guard: BrowserGuard;
  readonly health: HealthCheck;
  readonly metrics: GatewayMetrics;
  readonly jsonBytes: number;
}

type Page = (response: HttpResponse, query: URLSearchParams) => Promise<void> | void;

export class HttpRoutes {
  private readonly pages = new Map<string, Page>([
    ['/version', (response) => send(response, 200, JSON.stringify(ETCD_VERSIONS), JSON_TYPE)],
    ['/health', (response, query) => this.health(response, query)],
    // To restart a gateway would not bring its cluster back.
    ['/livez', (response, query) => this.check(response, query, [])],
    ['/readyz', (response, query) => this.check(response, query, READ_CHECKS)],
    ...READ_CHECKS.map((name): [string, Page] => [
      `/readyz/${name}`,
      (response, query) => this.check(response, query, [name]),
    ]),
    ['/metrics', (response) => this.metrics(response)],
  ]);

  constructor(private readonly options: HttpOptions) {}

  async serve(request: HttpRequest, response: HttpResponse, peer: Peer): Promise<void> {
    const refusal = this.options.guard.refusalOf(request);
    if (refusal) return send(response, refusal.status, refusal.text);
    // A proxy may pass the whole URL on.
    const [path = '', query] = (request.url ?? '').replace(/^https?:\/\/[^/]*/, '').split('?');
    const method = /^\/v3(?:beta)?\/(.*)/.exec(path)?.[1];
    if (method !== undefined) return this.call(method, request, response, peer);
    const page = this.pages.get(path);
    if (!page) return send(response, 404, '404 page not found\n');
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.setHeader('allow', 'GET');
      return send(response, 405, 'Method Not Allowed\n');
    }
    try {
      await page(response, new URLSearchParams(query));
    } catch (error) {
      send(response, 500, `${messageOf(error)}\n`);
    }
  }

  private call(method: string, request: HttpRequest, response: HttpResponse, peer: Peer): void {
    const { router, jsonBytes } = this.options;
    const route = router.jsonRoutes.get(method);
    if (!route) sendJsonError(response, new EtcdError(Status.NotFound, 'Not Found'));
    else if (request.method !== 'POST')
      sendJsonError(response, new EtcdError(Status.Unimplemented, 'Method Not Allowed'));
    else route.serve(new JsonCall(request, response, peer, { isStream: route.isStream, jsonBytes }));
  }

  /** With `serializable`, it asks whether this server is alive, as probes of etcd do that must not depend on a quorum. */
  private async health(response: HttpResponse, query: URLSearchParams): Promise<void> {
    const reason = query.get('serializable') === 'true' ? '' : ((await this.options.health.problem()) ?? '');
    send(response, reason ? 503 : 200, JSON.stringify({ health: String(!reason), reason }));
  }

  private async check(response: HttpResponse, query: URLSearchParams, all: readonly string[]): Promise<void> {
    const names = all.filter((name) => !query.getAll('exclude').includes(name));
    const problem = names.length > 0 ? await this.options.health.problem() : undefined;
    const lines = names.map((name) => (problem ? `[-]${name} failed: ${problem}\n` : `[+]${name} ok\n`)).join('');
    if (problem) send(response, 503, lines);
    else send(response, 200, `${query.has('verbose') ? lines : ''}ok\n`);
  }

  private async metrics(response: HttpResponse): Promise<void> {
    const { registry } = this.options.metrics;
    send(response, 200, await registry.metrics(), registry.contentType);
  }
}
