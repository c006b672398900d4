// One unary call, as its handler sees it.
import { CLIENT_LIMITS } from '@strongkv/client';
import type { Timeouts } from '../cluster-backend.js';
import { etcdError, gatewayError } from '../errors.js';
import type { Codec } from '../schema.js';
import { Status } from '../status.js';
import { Call, type CallContext } from './call.js';
import type { WireCall } from './wire-call.js';

/** We answer this much before the client's deadline. Go's client takes gRPC's own timeout as a cue to write again. */
const DEADLINE_MARGIN = { ms: 50, share: 0.1 };
/** Smaller answers are bounded by the limit on calls alone, so that large reads never make a plain write fail. */
const SMALL_ANSWER_BYTES = 4096;

export class UnaryCall<Request = unknown, Response = never> extends Call<Request, Response> implements Timeouts {
  private readonly giveUpAtMs: number;
  private held = 0;

  constructor(wire: WireCall, codec: Codec<Request, Response>, context: CallContext) {
    super(wire, codec, context, false);
    const { timeoutMs } = wire.metadata;
    this.giveUpAtMs = performance.now() + timeoutMs - Math.min(DEADLINE_MARGIN.ms, timeoutMs * DEADLINE_MARGIN.share);
  }

  get timeoutMs(): number {
    return Math.max(1, Math.min(this.context.timeoutMs, this.giveUpAtMs - performance.now()));
  }

  get maxTimeoutMs(): number {
    return Math.min(CLIENT_LIMITS.congestedTimeoutMs, this.giveUpAtMs - performance.now());
  }

  /** Says how much the call now holds in all. It counts until the client has its answer, or has left. */
  hold(bytes: number): void {
    this.throwIfOver();
    const { gathered } = this.context;
    if (gathered.used - this.held + bytes > gathered.limit) {
      const limit = `the limit gatheredBytes (${gathered.limit})`;
      throw gatewayError(Status.ResourceExhausted, `the answers under way are over ${limit}: read in smaller pages`);
    }
    gathered.used += bytes - this.held;
    this.held = bytes;
  }

  answer(response: Response, mayHaveWritten: boolean): void {
    const bytes = this.codec.encode(response);
    try {
      if (bytes.length > SMALL_ANSWER_BYTES) this.hold(bytes.length);
    } catch (error) {
      // A write has run by now, so its client must not be told that it was refused.
      throw mayHaveWritten ? etcdError('timeout', error) : error;
    }
    if (this.stop(Status.OK)) this.wire.answer(bytes);
  }

  override onClose(): void {
    super.onClose();
    this.context.gathered.used -= this.held;
    this.held = 0;
  }
}
