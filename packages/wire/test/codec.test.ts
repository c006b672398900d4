import * as wire from '@strongkv/wire';
import { type Codec, concatBytes, EMPTY, fromHex, LIMITS, ProtocolViolation, toHex } from '@strongkv/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { mutationsOf, sampleMessage, TYPES } from './schema.js';
import { filled, thrownBy } from './support.js';

const CODECS = new Map(
  Object.entries<unknown>(wire).filter(
    (entry): entry is [string, Codec<unknown>] => entry[1] instanceof Object && 'decodeExact' in entry[1],
  ),
);

test('the exported codecs are the messages of the schema', () => {
  expect([...CODECS.keys()].sort()).toEqual(TYPES.map(({ name }) => name).sort());
});

describe.each(TYPES)('$name', (type) => {
  const codec = CODECS.get(type.name) as Codec<unknown>;
  const samples = sampleMessage(type);

  test('gives the bytes that protobufjs gives, and reads them back', () => {
    const property = fc.property(samples, ({ ours, theirs }) => {
      const bytes = codec.encode(ours);
      expect(toHex(bytes)).toBe(toHex(type.encode(type.fromObject(theirs as object)).finish()));
      expect(comparable(codec.decodeExact(bytes))).toEqual(comparable(ours));
      expect(comparable(codec.decode(new Uint8Array(bytes)))).toEqual(comparable(ours));
    });
    fc.assert(property, { seed: 1, numRuns: 15 });
  });

  test('meets garbage with a ProtocolViolation, or with a message that can be sent on', () => {
    const frames = fc.sample(samples, { seed: 2, numRuns: 8 }).map(({ ours }) => codec.encode(ours));
    const property = fc.property(mutationsOf(fc.constantFrom(...frames)), (frame) => {
      for (const decode of [codec.decode, codec.decodeExact]) {
        let message: unknown;
        const error = thrownBy(() => {
          message = decode(frame);
        });
        if (error) expect(error).toBeInstanceOf(ProtocolViolation);
        else expect(comparable(codec.decodeExact(codec.encode(message)))).toEqual(comparable(message));
      }
    });
    fc.assert(property, { seed: 3, numRuns: 150 });
  });
});

/** Hides whether bytes are a Buffer or a plain array. */
function comparable(value: unknown): unknown {
  if (value instanceof Uint8Array) return { hex: toHex(value) };
  if (!(value instanceof Object)) return value;
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, comparable(field)]));
}

describe('the encoding is pinned', () => {
  test('numbers, in field order and without defaults', () => {
    const entry = { lease: -2n, version: 0, modRevision: 2 ** 53 - 1, createRevision: 300, value: EMPTY };
    const fields = ['0a0161', '18ac02', '20ffffffffffffff0f', '31feffffffffffffff'];
    expect(toHex(wire.Entry.encode({ ...entry, key: fromHex('61') }))).toBe(fields.join(''));
  });

  test('a variant or an optional field is present even when empty', () => {
    expect(toHex(wire.Outcomes.encode({ outcomes: [{ revision: 1, result: { type: 'done' } }] }))).toBe(
      '0a06080112022a00',
    );
    expect(toHex(wire.Revoke.encode({ publicKey: filled(32, 0), prefix: EMPTY }))).toBe(`0a20${'00'.repeat(32)}1200`);
  });

  test.each([0, 100])('half a surrogate pair, after %d letters, becomes the replacement character', (letters) => {
    const bytes = wire.Rejection.encode({ code: '', message: `${'a'.repeat(letters)}\ud83d` });
    expect(toHex(bytes.subarray(2))).toBe(`${'61'.repeat(letters)}efbfbd`);
  });
});

describe('a decoder refuses', () => {
  test.each<[string, Codec<unknown>, string, RegExp]>([
    ['2^53', wire.Compact, '088080808080808010', /above 2\^53/],
    ['an integer that is cut short', wire.Compact, '0880', /cut short/],
    ['a missing field', wire.Signature, '0801', /Signature.value is missing/],
    ['a field of the wrong size', wire.Signature, '120100', /has 1 bytes, not 64/],
    ['an unknown enum value', wire.Grant, '1063', /known enum value/],
    ['a union without a variant', wire.Command, '', /Command is missing/],
    ['a field that overruns its message', wire.Delete, '0a020a026161', /past the end/],
    ['a length of 4 GiB', wire.KeyRange, '0affffffff0f', /malformed KeyRange/],
    ['groups nested without end', wire.Empty, '0b'.repeat(100_000), /malformed Empty/],
  ])('%s', (_name, codec, hex, problem) => {
    expect(() => codec.decode(fromHex(hex))).toThrow(problem);
    expect(() => codec.decode(fromHex(hex))).toThrow(ProtocolViolation);
  });

  test('an unknown field, only where it is exact', () => {
    const bytes = fromHex('08077801');
    expect(wire.Compact.decode(bytes)).toEqual({ revision: 7 });
    expect(() => wire.Compact.decodeExact(bytes)).toThrow('field 15 is unknown');
  });

  const signature = { signer: 0, value: filled(64, 0) };
  test.each<[keyof typeof LIMITS, (amount: number) => unknown]>([
    ['members', (count) => roundTrip(wire.Complaint, { epoch: 0, view: 0, signatures: Array(count).fill(signature) })],
    ['requestBytes', (size) => roundTrip(wire.SignedRequest, { payload: filled(size, 0), signature: filled(64, 0) })],
    ['blockBytes', (size) => roundTrip(wire.EncodedBlock, { header: EMPTY, body: filled(size, 0) })],
    ['messageParts', (count) => wire.RangeResult.decode(fromHex('0a00'.repeat(count)))],
    ['messageDepth', (depth) => wire.Txn.decode(nested(depth))],
  ])('one more than the limit %s, and nothing below', (limit, decode) => {
    expect(() => decode(LIMITS[limit])).not.toThrow();
    expect(() => decode(LIMITS[limit] + 1)).toThrow(`over the limit ${limit}`);
  });
});

test.each([-1, 0.5, Number.NaN, 2 ** 53])('an encoder never turns %d into another number', (number) => {
  expect(() => wire.Compact.encode({ revision: number })).toThrow('broken invariant');
  expect(() => wire.Signature.encode({ signer: number, value: filled(64, 0) })).toThrow('broken invariant');
});

test('an encoder never wraps a signed 64-bit number', () => {
  expect(() => wire.LeaseId.encode({ id: 2n ** 63n })).toThrow('broken invariant');
});

function roundTrip<Message>(codec: Codec<Message>, message: Message): Message {
  return codec.decode(codec.encode(message));
}

/** A Txn that holds an Operation, that holds a Txn, and so on. */
function nested(depth: number): Uint8Array {
  let bytes = EMPTY;
  for (let level = depth; level > 0; level--) {
    bytes = concatBytes(Uint8Array.of(level % 2 === 1 ? 0x12 : 0x22, bytes.length), bytes);
  }
  return bytes;
}
