import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { type Line, MAX_LINE_LENGTH, readLines } from '../src/files/lines.js';

const ENCODINGS: Record<string, (text: string) => Buffer> = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

async function linesOf(chunks: Iterable<Uint8Array>): Promise<Line[]> {
  const lines: Line[] = [];
  for await (const line of readLines(Readable.from(chunks), 'data')) lines.push(line);
  return lines;
}

function* cut(bytes: Buffer, size: number): Generator<Buffer> {
  for (let start = 0; start < bytes.length; start += size) yield bytes.subarray(start, start + size);
}

describe('readLines', () => {
  it('gives the same lines and numbers for every encoding, line end and chunk size', async () => {
    // U+0A0D and U+0D0A hold the bytes of line ends.
    const character = fc.constantFrom('a', 'é', '\u0a0d', '\u0d0a', '😀', '\u2028', '\uFFFD');
    const text = fc.oneof(
      fc.constant(''),
      fc.string({ unit: character }).map((inner) => `{${inner}}`),
    );
    const form = fc.record({
      encode: fc.constantFrom(...Object.values(ENCODINGS)),
      mark: fc.constantFrom('', '\uFEFF'),
      end: fc.constantFrom('\n', '\r\n', '\r'),
      size: fc.integer({ min: 1, max: 9 }),
    });
    const property = fc.asyncProperty(fc.array(text), form, async (texts, { encode, mark, end, size }) => {
      const expected = texts.map((each, index) => ({ number: index + 1, text: each })).filter((line) => line.text);
      expect(await linesOf(cut(encode(mark + texts.join(end)), size))).toEqual(expected);
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it('reads files that were joined, each with its byte-order mark', async () => {
    const lines = await linesOf([Buffer.from('\uFEFF{1}\n\uFEFF{2}\n\x1a')]);
    expect(lines.map(({ text }) => text)).toEqual(['{1}', '{2}']);
  });

  it.each([
    ['a legacy code page', Buffer.from('{}\n{é}\n', 'latin1'), 'UTF-8'],
    ['half of a surrogate pair', Buffer.from('{}\n{\ud83d}', 'utf16le'), 'UTF-16LE'],
    ['half of a code unit', Buffer.from('{}\n{}', 'utf16le').subarray(0, -1), 'UTF-16LE'],
  ])('names the line with %s', async (_, bytes, encoding) => {
    await expect(linesOf([bytes])).rejects.toThrow(`data, line 2 is not valid ${encoding}`);
  });

  it('refuses an endless line', async () => {
    function* endless(): Generator<Buffer> {
      for (;;) yield Buffer.alloc(MAX_LINE_LENGTH / 10, 'x');
    }
    await expect(linesOf(endless())).rejects.toThrow(/line 1 is over the limit for a line/);
  });
});
