// gRPC's messages in an HTTP/2 stream. Each has one byte that says whether it is compressed, and four for its length.
import { gunzipSync, inflateSync } from 'node:zlib';
import { messageOf } from '@strongkv/wire';
import type { MessageSplitter } from '../calls/wire-call.js';
import { gatewayError } from '../errors.js';
import { Status } from '../status.js';

const PREFIX_BYTES = 5;
const DECOMPRESSORS = new Map([
  ['gzip', gunzipSync],
  ['deflate', inflateSync],
]);

export function frame(messages: readonly Uint8Array[]): Buffer {
  const framed = Buffer.allocUnsafe(messages.reduce((sum, { length }) => sum + PREFIX_BYTES + length, 0));
  let offset = 0;
  for (const message of messages) {
    framed[offset] = 0;
    framed.writeUInt32BE(message.length, offset + 1);
    framed.set(message, offset + PREFIX_BYTES);
    offset += PREFIX_BYTES + message.length;
  }
  return framed;
}

export class FrameSplitter implements MessageSplitter {
  pendingBytes = 0;
  private chunks: Buffer[] = [];
  private neededBytes = PREFIX_BYTES;

  constructor(
    public maxBytes: number,
    private readonly encoding = 'identity',
  ) {}

  push(chunk: Buffer): Buffer[] {
    this.chunks.push(chunk);
    this.pendingBytes += chunk.length;
    if (this.pendingBytes < this.neededBytes) return [];
    const messages: Buffer[] = [];
    let rest = this.chunks.length === 1 ? chunk : Buffer.concat(this.chunks);
    for (this.neededBytes = this.frameBytes(rest); rest.length >= this.neededBytes; ) {
      const message = rest.subarray(PREFIX_BYTES, this.neededBytes);
      messages.push(rest[0] === 0 ? message : this.decompress(message));
      // Each small message may grow to the limit.
      if (rest[0] !== 0) this.checkSize(messages.reduce((sum, { length }) => sum + length, 0) / 2);
      rest = rest.subarray(this.neededBytes);
      this.neededBytes = this.frameBytes(rest);
    }
    this.chunks = rest.length > 0 ? [rest] : [];
    this.pendingBytes = rest.length;
    return messages;
  }

  private frameBytes(bytes: Buffer): number {
    return PREFIX_BYTES + (bytes.length < PREFIX_BYTES ? 0 : this.checkSize(bytes.readUInt32BE(1)));
  }

  private checkSize(bytes: number): number {
    if (bytes <= this.maxBytes) return bytes;
    throw gatewayError(Status.ResourceExhausted, `received message larger than max (${bytes} vs. ${this.maxBytes})`);
  }

  private decompress(message: Buffer): Buffer {
    const decompress = DECOMPRESSORS.get(this.encoding);
    if (!decompress) throw gatewayError(Status.Unimplemented, 'a message can be compressed with gzip or deflate only');
    try {
      return decompress(message, { maxOutputLength: this.maxBytes });
    } catch (error) {
      const status = error instanceof RangeError ? Status.ResourceExhausted : Status.Internal;
      throw gatewayError(status, `the message cannot be decompressed: ${messageOf(error)}`);
    }
  }
}
