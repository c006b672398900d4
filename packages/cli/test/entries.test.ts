import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromExportLine } from '../src/files/export-file.js';
import { bytesJson, escaped } from '../src/output/entries.js';
import { jsonLine } from '../src/output/print.js';

const UNSAFE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/u;
const awkward = fc.constantFrom('\\', 'x', '85', '\x85', '\n', '\x1b', '\u202e', '\uFEFF', 'é', '😀');
const bytes = fc
  .array(
    fc.oneof(
      awkward.map((text) => Buffer.from(text)),
      fc.uint8Array({ maxLength: 3 }),
    ),
  )
  .map((parts) => Buffer.concat(parts));

function unescaped(text: string): Buffer {
  const parts = [...text.matchAll(/\\\\|\\x(..)|\\u(....)|./gsu)].map(([whole, byte, unit]) => {
    if (byte) return Buffer.from(byte, 'hex');
    return Buffer.from(unit ? String.fromCharCode(Number.parseInt(unit, 16)) : whole.replace('\\\\', '\\'));
  });
  return Buffer.concat(parts);
}

describe('any bytes', () => {
  it('are escaped to harmless text that loses nothing', () => {
    const property = fc.property(bytes, (value) => {
      expect(escaped(value)).not.toMatch(UNSAFE);
      expect(unescaped(escaped(value))).toEqual(value);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  it('survive a line of JSON that is harmless too', () => {
    const property = fc.property(bytes, (value) => {
      const text = jsonLine({ key: 'k', ...bytesJson('value', value) }).slice(0, -1);
      expect(text).not.toMatch(UNSAFE);
      expect(Buffer.from(fromExportLine({ number: 1, text }, 'data').value)).toEqual(value);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });
});

describe('a line to import', () => {
  it.each([
    ['{"key":"a"}', 'value is missing'],
    ['{"key":"","value":""}', 'key is empty'],
    ['{"key":"a","vaule":"b"}', 'vaule is not a known field'],
    ['{"key":"a","value":{}}', 'value must be a string'],
    ['{"key":"a","value":"\\ud800"}', 'half of a surrogate pair'],
    ['{"key":"a","valueBase64":"a b!"}', 'valueBase64 is not base64'],
    ['{"key":"a","keyBase64":"YQ==","value":""}', 'cannot be combined'],
    ['{"key":"a","value":"b","format":2,"novelty":1}', 'upgrade strongkv'],
    ['{"key":"a","value":"b"},', 'one whole object'],
    ['[', 'one array'],
    ['// staging', 'remove comments'],
    ['{“key”:“a”}', 'typographic quotes'],
    ['[{"key":"a","value":"b"}]', 'one on each line'],
    [`{"key":"${'k'.repeat(16_385)}","value":""}`, 'keyBytes'],
  ])('is refused with its number and cause (%#)', (text, cause) => {
    expect(() => fromExportLine({ number: 7, text }, 'data')).toThrow(new RegExp(`^data, line 7.*${cause}`));
  });
});
