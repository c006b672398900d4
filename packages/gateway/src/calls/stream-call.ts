// One call with a stream of responses, as its handler sees it. It counts what the client has yet to take.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Timeouts } from '../cluster-backend.js';
import type { EtcdError } from '../errors.js';
import type { Codec } from '../schema.js';
import { Status } from '../status.js';
import { OVERHEAD_BYTES } from './byte-limit.js';
import { Call, type CallContext } from './call.js';
import type { WireCall } from './wire-call.js';

const ROOM_CHECK_MS = 100;

/** The encodings of a part that several responses share, by codec. */
const sharedParts = new WeakMap<object, Map<object, Uint8Array>>();

export class StreamCall<Request = unknown, Response = never> extends Call<Request, Response> implements Timeouts {
  readonly timeoutMs: number;
  /** Resolves when either side has ended the stream. */
  readonly ended: Promise<void>;
  private unsentBytes = 0;
  private isClosed = false;
  private markEnded = (): void => {};
  private waiting: (() => void)[] = [];

  constructor(wire: WireCall, codec: Codec<Request, Response>, context: CallContext, takesMany: boolean) {
    super(wire, codec, context, takesMany);
    this.timeoutMs = context.timeoutMs;
    this.ended = new Promise((resolve) => (this.markEnded = resolve));
  }

  /** A stream with nothing unsent always has room, so that slow clients cannot stop the others. */
  get isFull(): boolean {
    return this.unsentBytes >= this.context.streamBytes || (this.unsentBytes > 0 && this.context.unsent.isReached);
  }

  /** Such a response waits for room even if the stream has nothing unsent, or many streams could each hold one. */
  isTooLargeNow(weight: number): boolean {
    return weight > this.context.streamBytes && this.context.unsent.isReached;
  }

  /** Resolves when all streams together are under their limit, or this one is over. */
  async untilRoom(): Promise<void> {
    while (this.context.unsent.isReached && !this.isOver) await sleep(ROOM_CHECK_MS);
  }

  /** Resolves when the client has taken everything, or the stream is over. */
  async drained(): Promise<void> {
    if (this.unsentBytes > 0 && !this.isOver) await new Promise<void>((wake) => this.waiting.push(wake));
  }

  /** Handles requests one by one until the client sends no more. A client that does not read is not read either. */
  async eachRequest(handle: (request: Request) => Promise<void> | void): Promise<void> {
    for (;;) {
      if (this.isFull) await this.drained();
      const bytes = await this.requests.next();
      if (bytes === undefined || this.isOver) return;
      await handle(this.decode(bytes));
    }
  }

  /**
   * It waits as bytes, since an event as it was decoded keeps all of its span alive. `shared` holds further fields of
   * the response, and is encoded once however many responses have it.
   */
  send(response: Response, shared?: Response & object): void {
    if (this.isOver) return;
    const own = this.codec.encode(response);
    const bytes = shared ? this.codec.merge(own, this.encodeOnce(shared)) : own;
    const weight = OVERHEAD_BYTES + bytes.length;
    this.count(weight);
    this.wire.write(bytes, () => this.isClosed || this.count(-weight));
  }

  finish(): void {
    if (this.stop(Status.OK)) this.wire.end();
  }

  override interrupt(error: EtcdError): void {
    this.fail(error);
  }

  override onClose(): void {
    super.onClose();
    this.isClosed = true;
    this.count(-this.unsentBytes);
  }

  protected override stop(status: Status): boolean {
    this.markEnded();
    this.wake();
    return super.stop(status);
  }

  private encodeOnce(part: Response & object): Uint8Array {
    const encodings = sharedParts.get(part) ?? new Map<object, Uint8Array>();
    const bytes = encodings.get(this.codec) ?? this.codec.encode(part);
    sharedParts.set(part, encodings.set(this.codec, bytes));
    return bytes;
  }

  private count(bytes: number): void {
    this.unsentBytes += bytes;
    this.context.unsent.used += bytes;
    if (this.unsentBytes === 0) this.wake();
  }

  private wake(): void {
    for (const wake of this.waiting.splice(0)) wake();
  }
}
