// The JSON objects in a request's body. A stream has many, with or without white space between them.
import type { MessageSplitter } from '../calls/wire-call.js';
import { gatewayError } from '../errors.js';
import { Status } from '../status.js';

const [OPEN, CLOSE, QUOTE, BACKSLASH] = Buffer.from('{}"\\');
const WHITE_SPACE = new Set(Buffer.from(' \t\r\n'));

export class JsonSplitter implements MessageSplitter {
  pendingBytes = 0;
  private chunks: Buffer[] = [];
  private depth = 0;
  private isInString = false;
  private isEscaped = false;
  /** As in etcd, what follows the request of a unary call is not looked at. */
  private isDone = false;

  constructor(
    public maxBytes: number,
    private readonly takesMany: boolean,
  ) {}

  push(chunk: Buffer): Buffer[] {
    const messages: Buffer[] = [];
    let start = 0;
    for (let offset = 0; offset < chunk.length && !this.isDone; offset++) {
      const byte = chunk[offset] ?? 0;
      if (this.depth === 0 && byte !== OPEN) {
        if (!WHITE_SPACE.has(byte)) throw gatewayError(Status.InvalidArgument, 'a request must be a JSON object');
        start = offset + 1;
      } else if (this.endsMessage(byte)) {
        this.add(chunk.subarray(start, offset + 1));
        messages.push(Buffer.concat(this.chunks.splice(0)));
        [start, this.pendingBytes, this.isDone] = [offset + 1, 0, !this.takesMany];
      }
    }
    if (this.depth > 0) this.add(chunk.subarray(start));
    return messages;
  }

  private endsMessage(byte: number): boolean {
    if (this.isEscaped) this.isEscaped = false;
    else if (byte === QUOTE) this.isInString = !this.isInString;
    else if (this.isInString) this.isEscaped = byte === BACKSLASH;
    else if (byte === OPEN) this.depth++;
    else if (byte === CLOSE) return --this.depth === 0;
    return false;
  }

  private add(part: Buffer): void {
    this.chunks.push(part);
    this.pendingBytes += part.length;
    if (this.pendingBytes <= this.maxBytes) return;
    throw gatewayError(Status.ResourceExhausted, `the request is over the limit jsonBytes (${this.maxBytes})`);
  }
}
