// What unary calls and streams have in common: their requests, their deadline and their end.
import { messageOf } from '@strongkv/wire';
import { type EtcdError, etcdError, gatewayError, toEtcdError } from '../errors.js';
import type { Codec } from '../schema.js';
import { Status } from '../status.js';
import type { SharedByteLimit } from './byte-limit.js';
import { RequestReader } from './request-reader.js';
import type { Metadata, WireCall } from './wire-call.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;
const QUOTED_LENGTH = 200;
const EMPTY_OBJECT = Buffer.from('{}');

/** What all calls of a gateway share. */
export interface CallContext {
  /** For a request to arrive, and for each answer of the cluster. */
  readonly timeoutMs: number;
  readonly streamBytes: number;
  readonly arriving: SharedByteLimit;
  readonly gathered: SharedByteLimit;
  readonly unsent: SharedByteLimit;
  onError(error: EtcdError): void;
}

export abstract class Call<Request = unknown, Response = never> {
  /** Either side has ended it. */
  isOver = false;
  status: Status = Status.Canceled;
  protected readonly requests: RequestReader;
  private readonly deadlineTimer: NodeJS.Timeout | undefined;
  private interruption: AbortController | undefined;
  private interruptedBy: EtcdError | undefined;

  constructor(
    protected readonly wire: WireCall,
    protected readonly codec: Codec<Request, Response>,
    protected readonly context: CallContext,
    takesMany: boolean,
  ) {
    this.requests = new RequestReader(wire, context.arriving, takesMany);
    if (wire.metadata.timeoutMs > LONGEST_TIMER_MS) return;
    const expire = (): void => this.fail(gatewayError(Status.DeadlineExceeded, 'the deadline has passed'));
    this.deadlineTimer = setTimeout(expire, wire.metadata.timeoutMs);
  }

  get metadata(): Metadata {
    return this.wire.metadata;
  }

  /** For a handler that waits without a bound. It aborts when the call is over, or is interrupted. */
  get signal(): AbortSignal {
    this.interruption ??= new AbortController();
    if (this.interruptedBy || this.isOver) this.abort();
    return this.interruption.signal;
  }

  /** For a call that needs no more than one request. That must come in time. */
  async onlyRequest(): Promise<Request> {
    const refuse = (): void => this.fail(etcdError('queue-full', 'the request did not arrive in time'));
    const timer = setTimeout(refuse, this.context.timeoutMs);
    try {
      const bytes = (await this.requests.next()) ?? (this.wire.format === 'json' ? EMPTY_OBJECT : undefined);
      this.throwIfOver();
      if (!bytes) throw gatewayError(Status.InvalidArgument, 'the call has no request');
      return this.decode(bytes);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Lowers the limit on the size of its requests. */
  limitRequests(bytes: number): void {
    this.wire.splitter.maxBytes = bytes;
  }

  throwIfOver(): void {
    if (this.isOver) throw clientLeft();
  }

  /** Asks the handler to end the call, if it would otherwise go on for long. */
  interrupt(error: EtcdError): void {
    this.interruptedBy ??= error;
    this.abort();
  }

  fail(thrown: unknown): void {
    if (this.isOver) return;
    const error = toEtcdError(thrown);
    this.stop(error.code);
    this.context.onError(error);
    this.wire.end(error);
  }

  /** The client has taken everything, or has left. */
  onClose(): void {
    this.stop(Status.Canceled);
  }

  /** Tells whether the call was still going. */
  protected stop(status: Status): boolean {
    if (this.isOver) return false;
    this.isOver = true;
    this.status = status;
    clearTimeout(this.deadlineTimer);
    this.requests.close();
    this.abort();
    return true;
  }

  protected decode(bytes: Buffer): Request {
    try {
      return this.codec.decode(bytes);
    } catch (error) {
      // After the field and its fault, the parsers quote the request, which may hold a password.
      const fault = error instanceof SyntaxError ? 'it is not valid JSON' : messageOf(error).split(': ', 2).join(': ');
      const problem = `the request cannot be read: ${fault.slice(0, QUOTED_LENGTH)}`;
      throw gatewayError(this.wire.format === 'json' ? Status.InvalidArgument : Status.Internal, problem);
    }
  }

  private abort(): void {
    this.interruption?.abort(this.interruptedBy ?? clientLeft());
  }
}

const clientLeft = (): EtcdError => gatewayError(Status.Canceled, 'the client has left');
