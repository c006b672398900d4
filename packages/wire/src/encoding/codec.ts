// The runtime of the generated codecs: a decoder that enforces the limits, and writers that check their values.
import protobuf from 'protobufjs/minimal.js';
import { invariant, messageOf, ProtocolViolation } from '../errors.js';
import { LIMITS, type LimitName } from '../limits.js';
import { utf8 } from './bytes.js';

export type Writer = protobuf.Writer;
type Read<Message> = (decoder: Decoder, end: number) => Message;

export interface Codec<Message> {
  /** Canonical: fields in the order of their numbers, and defaults left out. */
  encode(message: Message): Uint8Array;
  /** Skips unknown fields, so that a newer peer may add some. Throws ProtocolViolation and nothing else. */
  decode(bytes: Uint8Array): Message;
  /**
   * Refuses unknown fields: to agree on or execute something half understood would split the replicas. Also refuses a
   * singular field that comes twice, since other decoders merge the two. With `onRepeat`, the last one counts instead.
   */
  decodeExact(bytes: Uint8Array, onRepeat?: OnRepeat): Message;
}

type OnRepeat = (field: string) => void;

export const ignoreRepeat: OnRepeat = () => {};
const refuseRepeat: OnRepeat = (field) => {
  throw new ProtocolViolation(`${field} is given twice`);
};

export class Decoder {
  readonly reader: protobuf.Reader;
  private depth = 0;
  private parts = 0;

  constructor(
    bytes: Uint8Array,
    private readonly exact: boolean,
    readonly onRepeat: OnRepeat,
  ) {
    this.reader = protobuf.Reader.create(bytes);
  }

  nested<Message>(read: Read<Message>): Message {
    limited(++this.depth, 'messageDepth', 'nesting');
    limited(++this.parts, 'messageParts', 'the number of parts');
    const end = this.reader.size() + this.reader.pos;
    const message = read(this, end);
    if (this.reader.pos !== end) throw new ProtocolViolation('a field runs past the end of its message');
    this.depth--;
    return message;
  }

  /** Reads a plain number. The Reader's own method returns a Long or a rounded number, depending on global settings. */
  uint64(): number {
    const { reader } = this;
    let value = 0;
    for (let scale = 1; scale < 2 ** 56 && reader.pos < reader.len; scale *= 128) {
      const byte = reader.buf[reader.pos++] ?? 0;
      value += (byte & 127) * scale;
      if (byte < 128 && Number.isSafeInteger(value)) return value;
    }
    throw new ProtocolViolation('an integer is cut short or above 2^53');
  }

  sfixed64(): bigint {
    const low = this.reader.fixed32();
    return (BigInt(this.reader.sfixed32()) << 32n) | BigInt(low);
  }

  enumValue<Name>(names: readonly Name[]): Name {
    return required(names[this.reader.uint32()], 'a known enum value');
  }

  /** Marks a singular field in the bit set `seen`, and reports the field if it was marked already. */
  once(seen: number, bit: number, field: string): number {
    if (seen & bit) this.onRepeat(field);
    return seen | bit;
  }

  skip(tag: number): void {
    if (this.exact) throw new ProtocolViolation(`field ${tag >>> 3} is unknown`);
    this.reader.skipType(tag & 7, 0, tag >>> 3);
  }
}

export function required<Value>(value: Value | undefined, label: string): Value {
  if (value === undefined) throw new ProtocolViolation(`${label} is missing`);
  return value;
}

export function sized(bytes: Uint8Array, size: number, label: string): Uint8Array {
  if (bytes.length !== size) throw new ProtocolViolation(`${label} has ${bytes.length} bytes, not ${size}`);
  return bytes;
}

export function limited(amount: number, limit: LimitName, label: string): void {
  if (amount > LIMITS[limit]) throw new ProtocolViolation(`${label} is over the limit ${limit} (${LIMITS[limit]})`);
}

/** The Writer's own method encodes half a surrogate pair in two ways, depending on the text's length. */
export function writeString(writer: Writer, value: string): void {
  writer.bytes(utf8(value));
}

export function writeUint32(writer: Writer, value: number): void {
  invariant(value >>> 0 === value, 'a uint32 field holds a whole number below 2^32');
  writer.uint32(value);
}

export function writeUint64(writer: Writer, value: number): void {
  invariant(Number.isSafeInteger(value) && value >= 0, 'a uint64 field holds a whole number below 2^53');
  if (value < 2 ** 32) writer.uint32(value);
  else writer.uint64(value);
}

export function writeSfixed64(writer: Writer, value: bigint): void {
  invariant(BigInt.asIntN(64, value) === value, 'an sfixed64 field holds a signed 64-bit number');
  writer.fixed32(Number(BigInt.asUintN(32, value))).sfixed32(Number(BigInt.asIntN(32, value >> 32n)));
}

/** A writer that has grown beyond this size is not reused. */
const MAX_REUSED_WRITER_BYTES = 4 * 1024 * 1024;
/** One writer is reused, because a new one would grow its buffer several times for nearly every message. */
let reusedWriter: Writer | undefined;

export function codec<Message>(
  name: string,
  write: (writer: Writer, message: Message) => void,
  read: Read<Message>,
): Codec<Message> {
  function decode(bytes: Uint8Array, exact: boolean, onRepeat: OnRepeat): Message {
    try {
      return read(new Decoder(bytes, exact, onRepeat), bytes.length);
    } catch (error) {
      throw new ProtocolViolation(`malformed ${name}: ${messageOf(error)}`);
    }
  }
  return {
    encode(message) {
      const writer = reusedWriter ?? protobuf.Writer.create();
      reusedWriter = undefined;
      write(writer, message);
      const bytes = writer.finish();
      if (bytes.length <= MAX_REUSED_WRITER_BYTES) reusedWriter = writer.reset();
      return bytes;
    },
    decode: (bytes) => decode(bytes, false, ignoreRepeat),
    decodeExact: (bytes, onRepeat = refuseRepeat) => decode(bytes, true, onRepeat),
  };
}
