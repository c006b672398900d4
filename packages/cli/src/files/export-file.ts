// An export: JSON Lines, one entry a line. Each line stands alone and names its format, so that an export may be
// filtered, split and joined.

import type { Entry } from '@strongkv/client';
import { checkJsonValues, invalidField, LIMITS, parseFields, StrongKvError, utf8 } from '@strongkv/wire';
import * as z from 'zod/mini';
import { entryJson, fromBase64 } from '../output/entries.js';
import { jsonLine } from '../output/print.js';
import type { Line } from './lines.js';

const FORMAT = 1;
/** What a request needs beside one key and its value. */
const ENVELOPE_BYTES = 128;

const ONE_OBJECT = 'each line must be one whole object, such as {"key":"a","value":"b"}';
const MISTAKES = [
  { sign: /^\[/, hint: "the file is one array; jq -c '.[]' turns it into JSON Lines" },
  { sign: /^(\/\/|\/\*|#|```)/, hint: 'remove comments and Markdown fences' },
  { sign: /,\s*\}?$/, hint: `remove the last comma; ${ONE_OBJECT}` },
  { sign: /[\u2018-\u201f]/, hint: 'it has typographic quotes' },
];
const hintFor = (line: string): string => MISTAKES.find(({ sign }) => sign.test(line))?.hint ?? ONE_OBJECT;

export interface ExportedEntry {
  readonly line: number;
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  readonly isLeased: boolean;
}

const text = z.optional(z.string({ error: 'must be a string: put it in quotes' }));
const ignored = z.optional(z.unknown());
const schema = z.strictObject(
  {
    key: text,
    keyBase64: text,
    value: text,
    valueBase64: text,
    lease: z.nullish(z.string({ error: "must be a lease's id" })),
    format: z.optional(z.literal(FORMAT, { error: `must be ${FORMAT}` })),
    version: ignored,
    createRevision: ignored,
    modRevision: ignored,
  },
  { error: 'must be an object such as {"key":"a","value":"b"}, with one on each line' },
);

export function toExportLine(entry: Entry): string {
  return jsonLine({ ...entryJson(entry), format: FORMAT });
}

export function fromExportLine(line: Line, source: string): ExportedEntry {
  const at = `${source}, line ${line.number}`;
  if (line.text.startsWith('{"header":'))
    throw new StrongKvError('INVALID_ARGUMENT', `${source} is etcd's JSON: give --etcd`);
  const json = parseOrAdvise(line.text, at, hintFor);
  const format = typeof json === 'object' && json !== null && 'format' in json ? json.format : FORMAT;
  if (typeof format === 'number' && format > FORMAT) {
    throw invalidField(at, 'format', `is ${format}, and this release reads ${FORMAT}: upgrade strongkv`);
  }
  const fields = parseFields(schema, json, at);
  const key = bytesOf(at, 'key', fields.key, fields.keyBase64);
  const value = bytesOf(at, 'value', fields.value, fields.valueBase64);
  checkSizes(at, key, value);
  return { line: line.number, key, value, isLeased: Boolean(fields.lease) };
}

export function checkSizes(at: string, key: Uint8Array, value: Uint8Array): void {
  if (key.length === 0) throw invalidField(at, 'key', 'is empty');
  if (key.length > LIMITS.keyBytes) throw invalidField(at, 'key', `is over the limit keyBytes (${LIMITS.keyBytes})`);
  if (key.length + value.length > LIMITS.requestBytes - ENVELOPE_BYTES) {
    throw invalidField(at, 'value', `is over the limit requestBytes (${LIMITS.requestBytes})`);
  }
}

export function parseOrAdvise(json: string, at: string, hint: (json: string) => string): unknown {
  checkJsonValues(json, at);
  try {
    return JSON.parse(json);
  } catch {
    throw new StrongKvError('INVALID_ARGUMENT', `${at} is not valid JSON: ${hint(json)}`);
  }
}

function bytesOf(at: string, name: string, plain: string | undefined, base64: string | undefined): Uint8Array {
  if (base64 !== undefined) {
    if (plain !== undefined) throw invalidField(at, name, `cannot be combined with ${name}Base64`);
    return base64Field(at, `${name}Base64`, base64);
  }
  if (plain === undefined) throw invalidField(at, name, 'is missing');
  if (/\p{Surrogate}/u.test(plain)) throw invalidField(at, name, `has half of a surrogate pair: use ${name}Base64`);
  return utf8(plain);
}

export function base64Field(at: string, name: string, base64: string): Uint8Array {
  const bytes = fromBase64(base64.trim());
  if (bytes === undefined) throw invalidField(at, name, 'is not base64');
  return bytes;
}
