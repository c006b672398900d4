// What all methods share, over gRPC and JSON alike: admission, authentication, and the count of what is under way.
import type { Authenticator } from '../auth/authenticator.js';
import { EtcdError, etcdError } from '../errors.js';
import type { GatewayLimits } from '../limits.js';
import type { GatewayMetrics, MethodType } from '../monitoring/metrics.js';
import { grpcPathOf, methodNameOf, Schema } from '../schema.js';
import type { UserContext } from '../user-context.js';
import { SharedByteLimit } from './byte-limit.js';
import type { Call, CallContext } from './call.js';
import type { StreamHandler, UnaryHandler } from './handlers.js';
import { StreamCall } from './stream-call.js';
import { UnaryCall } from './unary-call.js';
import type { WireCall } from './wire-call.js';

const LEADER_CHECK_MS = 500;

export interface RouterOptions {
  readonly timeoutMs: number;
  readonly limits: GatewayLimits;
  /** It serves the public methods, and tells whether the cluster is within reach. */
  anyKey(): UserContext;
  readonly authenticator: Authenticator;
  readonly metrics: GatewayMetrics;
  onError(error: EtcdError): void;
}

export interface Route {
  readonly isStream: boolean;
  serve(wire: WireCall): void;
}

interface MethodOptions {
  /** Its paths in the JSON API, after /v3/. */
  readonly json?: readonly string[];
  /** It needs no user. */
  readonly isPublic?: boolean;
}

interface UnaryOptions extends MethodOptions {
  readonly mayWrite?: boolean;
}

interface StreamOptions<Request, Response> extends MethodOptions {
  /** It takes a stream of requests, and not one. */
  readonly takesMany?: boolean;
  /** Answers a client that is not let in, before the stream ends with the error. */
  refuse?(stream: StreamCall<Request, Response>, error: unknown): Promise<void>;
}

export class MethodRouter {
  readonly grpcRoutes = new Map<string, Route>();
  readonly jsonRoutes = new Map<string, Route>();
  private readonly schema = new Schema();
  private readonly context: CallContext;
  /** A call is here until its handler has returned and its client has taken everything. */
  private readonly calls = new Set<Call>();
  /** Those of them without a user are counted apart, so that they crowd out neither the users nor, if streams, logins. */
  private readonly anonymous = { unary: new Set<Call>(), streams: new Set<Call>() };
  private onIdle: (() => void) | undefined;

  constructor(private readonly options: RouterOptions) {
    const { timeoutMs, limits, onError } = options;
    this.context = {
      timeoutMs,
      streamBytes: limits.streamBytes,
      arriving: new SharedByteLimit(limits.arrivingBytes),
      gathered: new SharedByteLimit(limits.gatheredBytes),
      unsent: new SharedByteLimit(limits.allStreamsBytes),
      onError,
    };
  }

  /** `name` is such as "KV/Range". */
  unary<Request, Response extends object>(
    name: string,
    handle: UnaryHandler<Request, Response>,
    options: UnaryOptions,
  ): void {
    const codecs = this.schema.serverCodecs<Request, Response>(name);
    const open = (wire: WireCall): UnaryCall<Request, Response> =>
      new UnaryCall(wire, codecs[wire.format], this.context);
    this.add(name, 'unary', options, open, async (call) => {
      const user = this.admit(call, options);
      if (user instanceof EtcdError) throw user;
      call.answer(await handle(user, await call.onlyRequest(), call), options.mayWrite ?? false);
    });
  }

  stream<Request, Response extends object>(
    name: string,
    handle: StreamHandler<Request, Response>,
    options: StreamOptions<Request, Response>,
  ): void {
    const { takesMany = false, refuse } = options;
    const codecs = this.schema.serverCodecs<Request, Response>(name);
    const open = (wire: WireCall): StreamCall<Request, Response> =>
      new StreamCall(wire, codecs[wire.format], this.context, takesMany);
    this.add(name, takesMany ? 'bidi_stream' : 'server_stream', options, open, async (stream) => {
      const user = this.admit(stream, options);
      if (user instanceof EtcdError) {
        await refuse?.(stream, user);
        throw user;
      }
      if (stream.metadata.requiresLeader) this.endWithoutLeader(stream);
      await handle(user, stream);
      stream.finish();
    });
  }

  /** For a method that is not in the schema. */
  refuse(name: string, error: EtcdError, options: MethodOptions): void {
    this.setRoute(name, options, { isStream: false, serve: (wire) => wire.end(error) });
  }

  /** Takes no more calls, and ends those that wait, so that their clients go elsewhere. Resolves when none is left. */
  stop(): Promise<void> {
    return new Promise((resolve) => {
      this.onIdle = resolve;
      for (const call of this.calls) call.interrupt(etcdError('closed'));
      if (this.calls.size === 0) resolve();
    });
  }

  private add<Opened extends Call>(
    name: string,
    type: MethodType,
    options: MethodOptions,
    open: (wire: WireCall) => Opened,
    handle: (call: Opened) => Promise<void>,
  ): void {
    const metrics = this.options.metrics.ofMethod(methodNameOf(name), type);
    const serve = async (wire: WireCall): Promise<void> => {
      const call = open(wire);
      const countEnd = metrics.countStart();
      const closed = new Promise<void>((resolve) => {
        wire.onClose(() => resolve(call.onClose()));
      });
      try {
        await handle(call);
      } catch (error) {
        call.fail(error);
      }
      countEnd(call.status);
      await closed;
      this.calls.delete(call);
      this.anonymousLike(call).delete(call);
      if (this.calls.size === 0) this.onIdle?.();
    };
    this.setRoute(name, options, { isStream: type !== 'unary', serve });
  }

  private setRoute(name: string, { json = [] }: MethodOptions, route: Route): void {
    this.grpcRoutes.set(grpcPathOf(methodNameOf(name)), route);
    for (const path of json) this.jsonRoutes.set(path, route);
  }

  /** Gives the call's user, or why it has none. Throws if there is no room for it, or no leader that it requires. */
  private admit(call: Call, { isPublic }: MethodOptions): UserContext | EtcdError {
    const { calls } = this;
    const anonymous = this.anonymousLike(call);
    const ofUsers = calls.size - this.anonymous.unary.size - this.anonymous.streams.size;
    const { limits, anyKey, authenticator } = this.options;
    if (this.onIdle) throw etcdError('closed');
    const user = isPublic ? anyKey() : authenticator.identify(call.metadata);
    const isAnonymous = isPublic || user instanceof EtcdError;
    if (isAnonymous ? anonymous.size >= limits.anonymousCalls : ofUsers >= limits.calls) {
      throw etcdError('queue-full');
    }
    if (call.metadata.requiresLeader && !anyKey().backend.hasMajority) throw etcdError('no-quorum');
    calls.add(call);
    if (isAnonymous) {
      anonymous.add(call);
      call.limitRequests(limits.anonymousRequestBytes);
    }
    return user;
  }

  private anonymousLike(call: Call): Set<Call> {
    return call instanceof StreamCall ? this.anonymous.streams : this.anonymous.unary;
  }

  private endWithoutLeader(stream: StreamCall): void {
    const { limits, anyKey } = this.options;
    let leaderlessMs = 0;
    const timer = setInterval(() => {
      leaderlessMs = anyKey().backend.hasMajority ? 0 : leaderlessMs + LEADER_CHECK_MS;
      if (leaderlessMs >= limits.leaderlessMs) stream.fail(etcdError('no-quorum'));
    }, LEADER_CHECK_MS);
    void stream.ended.then(() => clearInterval(timer));
  }
}
