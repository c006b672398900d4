// The requests of one call, read no faster than they are handled.
import { etcdError, gatewayError } from '../errors.js';
import { Status } from '../status.js';
import type { SharedByteLimit } from './byte-limit.js';
import type { WireCall } from './wire-call.js';

export class RequestReader {
  private messages: Buffer[] = [];
  private position = 0;
  private countedBytes = 0;
  private isEnded = false;
  private error: unknown;
  private wake: (() => void) | undefined;

  /** `arriving` counts what all calls have received and not yet handled. */
  constructor(
    private readonly wire: WireCall,
    private readonly arriving: SharedByteLimit,
    private readonly takesMany: boolean,
  ) {
    wire.body.on('data', (chunk: Buffer) => this.onData(chunk)).on('end', () => this.onEnd());
  }

  /** Undefined when there are no more. A call that takes one request gets it once the body has ended. */
  async next(): Promise<Buffer | undefined> {
    while (!this.isEnded && !(this.takesMany && this.position < this.messages.length)) {
      this.wire.body.resume();
      await new Promise<void>((wake) => (this.wake = wake));
    }
    const message = this.messages[this.position];
    if (message === undefined && this.error) throw this.error;
    if (message && ++this.position === this.messages.length) this.keep([]);
    return message;
  }

  /** Drops what is left and what is still to come. A body that is not read to its end would never close. */
  close(): void {
    this.isEnded = true;
    this.keep([]);
    this.wire.body.resume();
    this.wake?.();
  }

  private onData(chunk: Buffer): void {
    const unread = this.messages.slice(this.position);
    if (this.isEnded || (!this.takesMany && unread.length > 0)) return;
    try {
      this.keep(unread.concat(this.wire.splitter.push(chunk)));
      // What comes whole and uncompressed passes, so large uploads cannot crowd out small calls.
      if (this.countedBytes > chunk.length && this.arriving.isReached) {
        throw etcdError(
          'queue-full',
          `the requests that are arriving are over the limit (${this.arriving.limit} bytes)`,
        );
      }
    } catch (error) {
      this.error = error;
      return this.close();
    }
    if (!this.takesMany || this.messages.length === 0) return;
    this.wire.body.pause();
    this.wake?.();
  }

  private onEnd(): void {
    if (!this.isEnded && this.wire.splitter.pendingBytes > 0) {
      this.error = gatewayError(Status.InvalidArgument, 'the request is cut short');
    }
    this.isEnded = true;
    this.wake?.();
  }

  private keep(messages: Buffer[]): void {
    const pendingBytes = this.isEnded ? 0 : this.wire.splitter.pendingBytes;
    const bytes = messages.reduce((sum, { length }) => sum + length, pendingBytes);
    this.arriving.used += bytes - this.countedBytes;
    this.countedBytes = bytes;
    this.messages = messages;
    this.position = 0;
  }
}
