// What all methods share: admission, deadlines, and the turning of errors into statuses.
import * as grpc from '@grpc/grpc-js';
import { messageOf } from '@strongkv/wire';
import type { ClusterBackend } from '../cluster-backend.js';
import { type EtcdError, etcdError, ownError, toEtcdError } from '../errors.js';
import type { GatewayLimits } from '../limits.js';
import { Schema } from '../schema.js';
import { SharedByteLimit } from './byte-limit.js';
import { DuplexStream, type StreamTerms } from './duplex-stream.js';
import { IncompleteRequests } from './incomplete-requests.js';
import { UnaryCall } from './unary-call.js';

/** etcd's texts are fixed, so the cause in our own words goes into this trailer. */
const CAUSE_TRAILER = 'strongkv-cause';
const CAUSE_LENGTH = 2000;
const LEADER_CHECK_MS = 500;
/** The limit on calls bounds these, so large reads never cost a plain write its answer. */
const SMALL_ANSWER_BYTES = 4096;

export interface RouterTerms {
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
  private readonly streamTerms: StreamTerms;
  private readonly streams = new Set<Pick<DuplexStream<unknown, unknown>, 'fail'>>();
  private calls = 0;

  constructor(
    private readonly store: ClusterBackend,
    private readonly terms: RouterTerms,
  ) {
    const { timeoutMs, limits } = terms;
    const lobby = new IncompleteRequests({ timeoutMs, limits, refusal: () => this.statusOf(etcdError('queue-full')) });
    this.server = new grpc.Server({
      interceptors: [lobby.intercept],
      'grpc.max_receive_message_length': limits.messageBytes,
      'grpc.enable_channelz': 0,
    });
    this.gathered = new SharedByteLimit(limits.gatheredBytes);
    const unsent = new SharedByteLimit(limits.allStreamsBytes);
    this.streamTerms = {
      timeoutMs,
      streamBytes: limits.streamBytes,
      unsent,
      statusOf: (error) => this.statusOf(error),
    };
  }

  unary<Request, Response extends object>(
    name: string,
    handle: (store: ClusterBackend, request: Request, call: UnaryCall) => Response | Promise<Response>,
    { mayWrite = false } = {},
  ): void {
    const { path, encode, decode } = this.schema.method<Request, Response>(name);
    const handler: grpc.handleUnaryCall<Request, Buffer> = async (raw, respond) => {
      const call = new UnaryCall(raw, this.terms.timeoutMs, this.gathered);
      try {
        this.admit(raw, () => call.release());
        const answer = encode(await handle(this.store, raw.request, call));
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
    handle: (store: ClusterBackend, stream: DuplexStream<Request, Response>) => Promise<void>,
  ): void {
    const { path, encode, decode } = this.schema.method<Request, Response>(name);
    const handler: grpc.handleBidiStreamingCall<Request, Buffer> = async (raw) => {
      const stream = new DuplexStream(raw, encode, this.streamTerms);
      try {
        this.admit(raw, () => this.streams.delete(stream));
        this.streams.add(stream);
        if (requiresLeader(raw)) this.endWithoutLeader(stream);
        await handle(this.store, stream);
        stream.finish();
      } catch (error) {
        stream.fail(error);
      }
    };
    this.server.register(path, handler, asIs, decode, 'bidi');
  }

  /** On the wire, a call of any shape is a two-way stream. */
  unimplemented(path: string, advice: string): void {
    const error = ownError(grpc.status.UNIMPLEMENTED, `the gateway has no ${path.split('/').at(-1)}: ${advice}`);
    const handler: grpc.handleBidiStreamingCall<Buffer, Buffer> = (call) => call.emit('error', this.statusOf(error));
    this.server.register(path, handler, asIs, asIs, 'bidi');
  }

  /** With a status on which clients reconnect and resume. */
  endStreams(): void {
    for (const stream of this.streams) stream.fail(etcdError('closed'));
  }

  private admit(call: AnyCall, onEnd: () => void): void {
    if (this.calls >= this.terms.limits.calls) throw etcdError('queue-full');
    if (requiresLeader(call) && !this.store.hasMajority) throw etcdError('no-quorum');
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
      leaderlessMs = this.store.hasMajority ? 0 : leaderlessMs + LEADER_CHECK_MS;
      if (leaderlessMs >= this.terms.limits.leaderlessMs) stream.fail(etcdError('no-quorum'));
    }, LEADER_CHECK_MS);
    void stream.ended.then(() => clearInterval(timer));
  }

  private statusOf(thrown: unknown): grpc.StatusObject {
    const error = toEtcdError(thrown);
    this.terms.onError(error);
    const metadata = new grpc.Metadata();
    // A header holds only printable ASCII.
    if (error.cause)
      metadata.set(
        CAUSE_TRAILER,
        messageOf(error.cause)
          .slice(0, CAUSE_LENGTH)
          .replace(/[^ -~]/g, '?'),
      );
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
