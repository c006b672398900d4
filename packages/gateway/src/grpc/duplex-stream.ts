// One two-way stream, as its handler sees it. It counts what the client has yet to take.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServerDuplexStream, StatusObject } from '@grpc/grpc-js';
import type { Timeouts } from '../cluster-backend.js';
import { OVERHEAD_BYTES, type SharedByteLimit } from './byte-limit.js';

const ROOM_CHECK_MS = 100;

export interface StreamOptions extends Timeouts {
  readonly streamBytes: number;
  /** Shared by all streams. */
  readonly unsent: SharedByteLimit;
  statusOf(error: unknown): Partial<StatusObject>;
}

export class DuplexStream<Request, Response> implements Timeouts {
  readonly timeoutMs: number;
  /** Resolves when either side has ended the stream. */
  readonly ended: Promise<void>;
  isOver = false;
  private unsentBytes = 0;
  private markEnded = (): void => {};
  private wakeReader = (): void => {};
  private waiting: (() => void)[] = [];

  constructor(
    private readonly call: ServerDuplexStream<Request, Buffer>,
    private readonly encode: (response: Response) => Buffer,
    private readonly options: StreamOptions,
  ) {
    this.timeoutMs = options.timeoutMs;
    this.ended = new Promise((resolve) => (this.markEnded = resolve));
    for (const event of ['readable', 'end']) call.on(event, () => this.wakeReader());
    // gRPC says "cancelled" however a call ends.
    call.once('cancelled', () => {
      this.stop();
      this.count(-this.unsentBytes);
    });
  }

  /** A stream with nothing unsent always has room, so that slow clients cannot stop the others. */
  get isFull(): boolean {
    return this.unsentBytes >= this.options.streamBytes || (this.unsentBytes > 0 && this.options.unsent.isReached);
  }

  /** Such a response waits for room even if the stream has nothing unsent, or many streams could each hold one. */
  isTooLargeNow(weight: number): boolean {
    return weight > this.options.streamBytes && this.options.unsent.isReached;
  }

  /** Resolves when all streams together are under their limit, or this one is over. */
  async untilRoom(): Promise<void> {
    while (this.options.unsent.isReached && !this.isOver) await sleep(ROOM_CHECK_MS);
  }

  /** Resolves when the client has taken everything, or the stream is over. */
  async drained(): Promise<void> {
    if (this.unsentBytes > 0 && !this.isOver) await new Promise<void>((wake) => this.waiting.push(wake));
  }

  /** Handles requests one by one until the client sends no more. A client that does not read is not read either. */
  async eachRequest(handle: (request: Request) => Promise<void>): Promise<void> {
    // Not with the stream's own iterator: after `fail` it would destroy the stream before the status has left.
    while (!this.isOver && !this.call.readableEnded) {
      if (this.isFull) await this.drained();
      const request: Request | null = this.isOver ? null : this.call.read();
      if (request !== null) await handle(request);
      else if (!this.isOver && !this.call.readableEnded) await new Promise<void>((wake) => (this.wakeReader = wake));
    }
  }

  /** It waits as bytes, since an event as it was decoded keeps all of its span alive. */
  send(response: Response): void {
    if (this.isOver) return;
    const bytes = this.encode(response);
    const weight = OVERHEAD_BYTES + bytes.length;
    this.count(weight);
    this.call.write(bytes, () => {
      if (!this.call.cancelled) this.count(-weight);
    });
  }

  finish(): void {
    if (this.stop()) this.call.end();
  }

  fail(error: unknown): void {
    if (this.stop()) this.call.emit('error', this.options.statusOf(error));
  }

  /** Tells whether the stream was still going. */
  private stop(): boolean {
    if (this.isOver) return false;
    this.isOver = true;
    this.markEnded();
    this.wakeReader();
    this.wake();
    return true;
  }

  private count(bytes: number): void {
    this.unsentBytes += bytes;
    this.options.unsent.used += bytes;
    if (this.unsentBytes === 0) this.wake();
  }

  private wake(): void {
    for (const wake of this.waiting.splice(0)) wake();
  }
}
