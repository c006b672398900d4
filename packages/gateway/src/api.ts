// All that the gateway serves, from the point where a request's headers have arrived.
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { StoreClient } from '@strongkv/client';
import { AdvertisedUrls } from './advertised-urls.js';
import { Authenticator } from './auth/authenticator.js';
import type { GatewayUser } from './auth/users-file.js';
import { MethodRouter } from './calls/router.js';
import { SeenRevision } from './cluster-backend.js';
import { type EtcdError, gatewayError } from './errors.js';
import { GrpcCall } from './grpc/grpc-call.js';
import { BrowserGuard } from './http/browser-guard.js';
import { HttpRoutes } from './http/routes.js';
import type { GatewayLimits } from './limits.js';
import { addMethods } from './methods.js';
import { HealthCheck } from './monitoring/health.js';
import { GatewayMetrics } from './monitoring/metrics.js';
import type { Peer } from './net/peer.js';
import type { HttpRequest, HttpResponse, ProtocolHandlers } from './net/protocols.js';
import { Status } from './status.js';
import { UserContext } from './user-context.js';

/** etcd's defaults. */
const PROGRESS_INTERVAL_MS = 10 * 60_000;
const TOKEN_TTL_MS = 5 * 60_000;

export interface ApiSettings {
  /** With these, each call acts with the key of its user, and never with the client's that the gateway is given. */
  readonly users?: readonly GatewayUser[];
  readonly tokenTtlMs?: number;
  /** The gateways that the member list names. By default, this one, where it listens. */
  readonly advertiseUrls?: readonly string[];
  readonly progressIntervalMs?: number;
}

interface ApiOptions extends ApiSettings {
  /** Where the gateway listens. */
  readonly url: string;
  readonly checksHost: boolean;
  readonly timeoutMs: number;
  readonly limits: GatewayLimits;
  onError(error: EtcdError): void;
}

export class GatewayApi implements ProtocolHandlers {
  readonly router: MethodRouter;
  /** For what is no user's business. It reaches the cluster if any key does. */
  readonly anyKey: () => UserContext;
  private readonly http: HttpRoutes;
  private readonly contexts: UserContext[] = [];
  private readonly seen = new SeenRevision();

  constructor(
    kv: StoreClient,
    private readonly options: ApiOptions,
  ) {
    const { url, checksHost, timeoutMs, limits, onError, advertiseUrls = [] } = options;
    const { tokenTtlMs = TOKEN_TTL_MS, progressIntervalMs = PROGRESS_INTERVAL_MS } = options;
    const own = this.contextOf(kv);
    // The replicas shut out a key that is revoked, which says nothing of the other keys.
    const anyKey = (): UserContext => this.contexts.find(({ backend }) => backend.hasMajority) ?? own;
    this.anyKey = anyKey;
    const users = options.users?.map((user) => ({
      ...user,
      context: this.contextOf(new StoreClient(kv.cluster, user.signer)),
    }));
    const authenticator = new Authenticator(own, users, tokenTtlMs);
    const metrics = new GatewayMetrics(anyKey, () =>
      this.contexts.reduce((sum, { watches }) => sum + watches.subscribers, 0),
    );
    const health = new HealthCheck(anyKey, { timeoutMs, hasUsers: users !== undefined });
    this.router = new MethodRouter({ timeoutMs, limits, anyKey, authenticator, metrics, onError });
    addMethods(this.router, {
      authenticator,
      health,
      urls: new AdvertisedUrls(advertiseUrls, url),
      progressIntervalMs,
    });
    const guard = new BrowserGuard(checksHost, [url, ...advertiseUrls]);
    this.http = new HttpRoutes({ router: this.router, guard, health, metrics, jsonBytes: limits.jsonBytes });
  }

  onGrpc(stream: ServerHttp2Stream, headers: IncomingHttpHeaders, peer: Peer): void {
    const call = new GrpcCall(stream, headers, peer, this.options.limits.messageBytes);
    const route = this.router.grpcRoutes.get(headers[':path'] ?? '');
    if (headers.origin !== undefined)
      call.end(gatewayError(Status.PermissionDenied, 'a web page may not use the gateway'));
    else if (route) route.serve(call);
    else call.end(gatewayError(Status.Unimplemented, 'the gateway has no such method'));
  }

  onHttp(request: HttpRequest, response: HttpResponse, peer: Peer): void {
    void this.http.serve(request, response, peer);
  }

  async closeClients(): Promise<void> {
    await Promise.all(this.contexts.map(({ backend }) => backend.kv.close()));
  }

  private contextOf(kv: StoreClient): UserContext {
    const context = new UserContext(kv, this.seen, { timeoutMs: this.options.timeoutMs });
    this.contexts.push(context);
    return context;
  }
}
