// What all methods share: admission, deadlines, and the turning of errors into statuses.
import * as grpc from '@grpc/grpc-js';
import { messageOf } from '@strongkv/wire';
import type { ClusterBackend } from '../cluster-backend.js';
import { type EtcdError, etcdError, gatewayError, toEtcdError } from '../errors.js';
import type { GatewayLimits } from '../limits.js';
import { Schema } from '../schema.js';
import { SharedByteLimit } from './byte-limit.js';
import { DuplexStream, type StreamOptions } from './duplex-stream.js';
import { IncompleteRequests } from './incomplete-requests.js';
import { UnaryCall, type UnaryHandler } from './unary-call.js';

/** etcd's texts are fixed, so the cause in our own words goes into this trailer. */
const CAUSE_TRAILER = 'strongkv-cause';
const CAUSE_LENGTH = 2000;
const LEADER_CHECK_MS = 500;
/** Smaller answers are bounded by the limit on calls alone, so that large reads never make a plain write fail. */
const SMALL_ANSWER_BYTES = 4096;

export interface RouterOptions {
  readonly timeoutMs: number;
  readonly limits: GatewayLimits;
  onError(error: EtcdError): void;
}

type AnyCall = grpc.ServerUnaryCall<unknown, unknown> | grpc.ServerDuplexStream<unknown, unknown>;

const requiresLeader = ({ metadata }: AnyCall): boolean => metadata.get('hasleader')[0] === 'true';
const asIs = (bytes: Buffer): Buffer => bytes;

export class MethodRouter {
  readonly server: grpc.Server;
  private readonly schema = new Schema();
  private readonly gathered: SharedByteLimit;
  private readonly streamOptions: StreamOptions;
  private readonly streams = new Set<Pick<DuplexStream<unknown, unknown>, 'fail'>>();
  private calls = 0;

  constructor(
    private readonly backend: ClusterBackend,
    private readonly options: RouterOptions,
  ) {
    const { timeoutMs, limits } = options;
    const incomplete = new IncompleteRequests({
      timeoutMs,
      limits,
      refusal: () => this.statusOf(etcdError('queue-full')),
    });
    this.server = new grpc.Server({
      interceptors: [incomplete.intercept],
      'grpc.max_receive_message_length': limits.messageBytes,
      'grpc.enable_channelz': 0,
    });
    this.gathered = new SharedByteLimit(limits.gatheredBytes);
    const unsent = new SharedByteLimit(limits.allStreamsBytes);
    this.streamOptions = {
      timeoutMs,
      streamBytes: limits.streamBytes,
      unsent,
      statusOf: (error) => this.statusOf(error),
    };
  }

  unary<Request, Response extends object>(
    name: string,
    handle: UnaryHandler<Request, Response>,
    { mayWrite = false } = {},
  ): void {
    const { path, encode, decode } = this.schema.method<Request, Response>(name);
    const handler: grpc.handleUnaryCall<Request, Buffer> = async (raw, respond) => {
      const call = new UnaryCall(raw, this.options.timeoutMs, this.gathered);
      try {
        this.admit(raw, () => call.release());
        const answer = encode(await handle(this.backend, raw.request, call));
        if (answer.length > SMALL_ANSWER_BYTES) holdAnswer(call, answer, mayWrite);
        respond(null, answer);
      } catch (error) {
        respond(this.statusOf(error));
      }
    };
    this.server.register(path, handler, asIs, decode, 'unary');
  }

  stream<Request, Response extends object>(
    name: string,
    handle: (backend: ClusterBackend, stream: DuplexStream<Request, Response>) => Promise<void>,
  ): void {
    const { path, encode, decode } = this.schema.method<Request, Response>(name);
    const handler: grpc.handleBidiStreamingCall<Request, Buffer> = async (raw) => {
      const stream = new DuplexStream(raw, encode, this.streamOptions);
      try {
        this.admit(raw, () => this.streams.delete(stream));
        this.streams.add(stream);
        if (requiresLeader(raw)) this.endWithoutLeader(stream);
        await handle(this.backend, stream);
        stream.finish();
      } catch (error) {
        stream.fail(error);
      }
    };
    this.server.register(path, handler, asIs, decode, 'bidi');
  }

  /** On the wire, a call of any shape is a two-way stream. */
  unimplemented(path: string, advice: string): void {
    const error = gatewayError(grpc.status.UNIMPLEMENTED, `the gateway has no ${path.split('/').at(-1)}: ${advice}`);
    const handler: grpc.handleBidiStreamingCall<Buffer, Buffer> = (call) => call.emit('error', this.statusOf(error));
    this.server.register(path, handler, asIs, asIs, 'bidi');
  }

  /** With a status on which clients reconnect and resume. */
  endStreams(): void {
    for (const stream of this.streams) stream.fail(etcdError('closed'));
  }

  private admit(call: AnyCall, onEnd: () => void): void {
    if (this.calls >= this.options.limits.calls) throw etcdError('queue-full');
    if (requiresLeader(call) && !this.backend.hasMajority) throw etcdError('no-quorum');
    this.calls++;
    // gRPC says "cancelled" however a call ends.
    call.once('cancelled', () => {
      this.calls--;
      onEnd();
    });
  }

  private endWithoutLeader<Request, Response>(stream: DuplexStream<Request, Response>): void {
    let leaderlessMs = 0;
    const timer = setInterval(() => {
      leaderlessMs = this.backend.hasMajority ? 0 : leaderlessMs + LEADER_CHECK_MS;
      if (leaderlessMs >= this.options.limits.leaderlessMs) stream.fail(etcdError('no-quorum'));
    }, LEADER_CHECK_MS);
    void stream.ended.then(() => clearInterval(timer));
  }

  private statusOf(thrown: unknown): grpc.StatusObject {
    const error = toEtcdError(thrown);
    this.options.onError(error);
    const metadata = new grpc.Metadata();
    if (error.cause) {
      const cause = messageOf(error.cause).slice(0, CAUSE_LENGTH);
      // A header can hold only printable ASCII.
      metadata.set(CAUSE_TRAILER, cause.replace(/[^ -~]/g, '?'));
    }
    return { code: error.code, details: error.message, metadata };
  }
}

/** A write has run by now, so its client must not be told that it was refused. */
function holdAnswer(call: UnaryCall, answer: Buffer, mayWrite: boolean): void {
  try {
    call.hold(answer.length);
  } catch (error) {
    throw mayWrite ? etcdError('timeout', error) : error;
  }
}
