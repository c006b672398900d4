// Older Go clients send a whole URL, or a socket's path, as `:authority`. etcd takes that, but Node's HTTP/2 resets the
// stream, and has no option against it. The gateway has no use for the field, so it is blanked before Node reads it.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const PREFACE_BYTES = 24;
const FRAME = { headBytes: 9, maxPayloadBytes: 16_384, headers: 1, padded: 0x08, priority: 0x20 } as const;
/** In HPACK's static table. */
const AUTHORITY_INDEX = 1;
/** How many of HPACK's Huffman codes have 1, 2, 3... bits. The code is canonical, so this tells where each one ends. */
const CODES_BY_LENGTH = [
  0, 0, 0, 0, 10, 26, 32, 6, 0, 5, 3, 2, 6, 2, 3, 0, 0, 0, 3, 8, 13, 26, 29, 12, 4, 15, 19, 29, 0, 4,
];

/** A connection as HTTP/2 is to see it. Whatever is malformed passes unchanged, for Node to refuse. */
export class AuthorityFilter extends Duplex {
  /** The start of a frame, which has too little yet to be judged. */
  private held: Buffer | undefined;
  private bytesToPass = PREFACE_BYTES;

  constructor(private readonly socket: Socket) {
    super();
    socket.on('data', (chunk: Buffer) => this.push(this.rewrite(chunk)) || socket.pause());
    socket.on('close', () => this.destroy());
  }

  override _read(): void {
    this.socket.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    this.socket.write(Buffer.concat(chunks.map(({ chunk }) => chunk)), () => done());
  }

  override _final(done: () => void): void {
    this.socket.end(done);
  }

  override _destroy(_error: Error | null, done: () => void): void {
    this.socket.destroy();
    done();
  }

  private rewrite(chunk: Buffer): Buffer {
    const input = this.held ? Buffer.concat([this.held, chunk]) : chunk;
    const pieces: Buffer[] = [];
    let [copied, offset] = [0, this.bytesToPass];
    while (offset + FRAME.headBytes <= input.length) {
      const payloadBytes = input.readUIntBE(offset, 3);
      const end = offset + FRAME.headBytes + payloadBytes;
      if (input[offset + 3] === FRAME.headers && payloadBytes <= FRAME.maxPayloadBytes) {
        if (end > input.length) break;
        const blanked = blankAuthority(input.subarray(offset, end));
        if (blanked) pieces.push(input.subarray(copied, offset), blanked);
        if (blanked) copied = end;
      }
      offset = end;
    }
    this.bytesToPass = Math.max(0, offset - input.length);
    this.held = offset < input.length ? input.subarray(offset) : undefined;
    const tail = input.subarray(copied, offset);
    return pieces.length === 0 ? tail : Buffer.concat([...pieces, tail]);
  }
}

/** The blank is as long as the decoded value, so that the two sides' header tables stay in step. */
function blankAuthority(frame: Buffer): Buffer | undefined {
  const flags = frame[4] ?? 0;
  const block = new HeaderBlock(
    frame,
    FRAME.headBytes + (flags & FRAME.padded ? 1 : 0) + (flags & FRAME.priority ? 5 : 0),
  );
  const end = frame.length - (flags & FRAME.padded ? (frame[FRAME.headBytes] ?? 0) : 0);
  while (block.offset < end) {
    const nameIndex = block.skipToValue();
    if (nameIndex === undefined) continue;
    const valueOffset = block.offset;
    const { bytes, isHuffman } = block.string();
    if (nameIndex !== AUTHORITY_INDEX || block.offset > end) continue;
    const blank = plainString('x'.repeat(isHuffman ? countHuffmanCodes(bytes) : bytes.length));
    const blanked = Buffer.concat([frame.subarray(0, valueOffset), blank, frame.subarray(block.offset)]);
    blanked.writeUIntBE(blanked.length - FRAME.headBytes, 0, 3);
    return blanked;
  }
  return undefined;
}

/** Steps through HPACK's fields (RFC 7541, sections 5 and 6) without decoding them. */
class HeaderBlock {
  constructor(
    private readonly bytes: Buffer,
    public offset: number,
  ) {}

  /** Gives the index of the field's name, or undefined if no value follows. */
  skipToValue(): number | undefined {
    const first = this.bytes[this.offset] ?? 0;
    const [isIndexed, isTableSize] = [first >= 0x80, first >= 0x20 && first < 0x40];
    const index = this.integer(isIndexed ? 7 : first >= 0x40 ? 6 : isTableSize ? 5 : 4);
    if (isIndexed || isTableSize) return undefined;
    if (index === 0) this.string();
    return index;
  }

  string(): { bytes: Buffer; isHuffman: boolean } {
    const isHuffman = (this.bytes[this.offset] ?? 0) >= 0x80;
    const length = this.integer(7);
    this.offset += length;
    return { bytes: this.bytes.subarray(this.offset - length, this.offset), isHuffman };
  }

  private integer(prefixBits: number): number {
    const mask = 2 ** prefixBits - 1;
    let value = (this.bytes[this.offset++] ?? 0) & mask;
    for (let scale = 1, hasMore = value === mask; hasMore && scale < 2 ** 32; scale *= 128) {
      const byte = this.bytes[this.offset++] ?? 0;
      value += (byte & 0x7f) * scale;
      hasMore = byte >= 0x80;
    }
    return value;
  }
}

function plainString(text: string): Buffer {
  const length = [Math.min(text.length, 0x7f)];
  let rest = text.length - 0x7f;
  for (; rest >= 0x80; rest >>= 7) length.push(0x80 | (rest & 0x7f));
  if (rest >= 0) length.push(rest);
  return Buffer.concat([Buffer.from(length), Buffer.from(text)]);
}

function countHuffmanCodes(bytes: Buffer): number {
  // `rank` is the place of the bits so far among all of their length that no shorter code begins.
  let [count, rank, length] = [0, 0, 0];
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) {
      rank = 2 * rank + ((byte >> bit) & 1) - (CODES_BY_LENGTH[length++] ?? 0);
      if (rank < 0) [count, rank, length] = [count + 1, 0, 0];
    }
  }
  return count;
}
