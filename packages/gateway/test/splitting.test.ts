// What reads a stream of bytes must give the same, however the network cuts it up.
import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { FrameSplitter, frame } from '../src/grpc/framing.js';
import { JsonSplitter } from '../src/http/json-splitter.js';
import { AuthorityFilter } from '../src/net/authority-filter.js';

/** In chunks of each size in turn. */
function* cuttings(bytes: Buffer): Generator<Buffer[]> {
  for (let size = 1; size <= bytes.length; size++) {
    yield Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
  }
}

const MESSAGES = ['{}', '{"a":{"}":"\\"{"},"b":"\\\\"}', '{"é":[{}]}'];

test.each([
  ['gRPC', frame(['', ...MESSAGES].map((text) => Buffer.from(text))), () => new FrameSplitter(30), ['', ...MESSAGES]],
  [
    'JSON',
    Buffer.from(` ${MESSAGES[0]}${MESSAGES[1]}\r\n${MESSAGES[2]}\n`),
    () => new JsonSplitter(30, true),
    MESSAGES,
  ],
])('%s messages are found', (_, bytes, makeSplitter, expected) => {
  for (const chunks of cuttings(bytes)) {
    const splitter = makeSplitter();
    expect(chunks.flatMap((chunk) => splitter.push(chunk)).map(String)).toEqual(expected);
    expect(splitter.pendingBytes).toBe(0);
  }
});

test('a message over the limit is refused before it has all come', () => {
  expect(() => new FrameSplitter(30).push(frame([Buffer.alloc(31)]).subarray(0, 5))).toThrow(
    'larger than max (31 vs. 30)',
  );
  expect(() => new JsonSplitter(30, true).push(Buffer.from('{'.repeat(31)))).toThrow('jsonBytes (30)');
});

function http2Frame(type: number, flags: number, hex: string): Buffer {
  const payload = Buffer.from(hex.replaceAll(' ', ''), 'hex');
  return Buffer.concat([Buffer.of(0, 0, payload.length, type, flags, 0, 0, 0, 1), payload]);
}

test('only the authority is blanked, to its decoded length', async () => {
  const connection = (coded: string, plain: string) =>
    Buffer.concat([
      Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'),
      // "a/0" in Huffman's code, after a table size, an indexed field and a field with a new name.
      http2Frame(1, 0x04, `3fe11f 83 40 0161 0162 41 ${coded} 84`),
      // Data that looks like a header.
      http2Frame(0, 0, '41 022f2f'),
      // With padding and a priority, and never to be indexed.
      http2Frame(1, 0x2c, `02 0000000010 11 ${plain} 0000`),
      // Cut short.
      http2Frame(1, 0x04, '41 052f'),
    ]);
  for (const chunks of cuttings(connection('821b00', '022f2f'))) {
    const socket = new PassThrough();
    const filter = new AuthorityFilter(socket);
    for (const chunk of chunks) socket.emit('data', chunk);
    expect(filter.read()).toEqual(connection('03787878', '027878'));
  }
});
