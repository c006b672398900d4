// What `etcdctl get --write-out json` prints: one object, often of gigabytes, whose list "kvs" holds the entries.

import { detectEncoding, parseFields, StrongKvError } from '@strongkv/wire';
import * as z from 'zod/mini';
import { EtcdDumpScanner, HOW_TO_DUMP } from './etcd-dump-scanner.js';
import { base64Field, checkSizes, type ExportedEntry, parseOrAdvise } from './export-file.js';
import { ENCODING_MARK_BYTES } from './lines.js';

const text = z.optional(z.string({ error: 'must be base64 in quotes' }));
/** Go leaves out what is empty or zero. Other tools put 64-bit numbers in quotes. */
const number = z.optional(z.coerce.number({ error: 'must be a number' }));
const entrySchema = z.object({ key: text, value: text, lease: number });
const answerSchema = z.object({
  header: z.optional(z.unknown()),
  more: z.optional(z.boolean()),
  count: number,
});

/** An entry's `line` is its number among the entries. A file may hold several dumps, one after another. */
export async function* readEtcdDump(chunks: AsyncIterable<Uint8Array>, source: string): AsyncGenerator<ExportedEntry> {
  const scanner = new EtcdDumpScanner(source);
  let entries = 0;
  let answers = 0;
  let inEarlierAnswers = 0;
  for await (const piece of textOf(chunks, source)) {
    for (const { isEntry, json } of scanner.push(piece)) {
      if (isEntry) yield entryOf(json, ++entries, source);
      else {
        checkAnswer(json, entries - inEarlierAnswers, source);
        inEarlierAnswers = entries;
        answers++;
      }
    }
  }
  if (scanner.isMidway) throw invalid(`${source} is cut short, at entry ${entries + 1}: dump it again`);
  if (answers === 0) throw invalid(`${source} is empty: ${HOW_TO_DUMP}`);
}

function entryOf(json: string, line: number, source: string): ExportedEntry {
  const at = `${source}, entry ${line}`;
  const fields = parseFields(entrySchema, parse(json, at), at);
  const key = base64Field(at, 'key', fields.key ?? '');
  const value = base64Field(at, 'value', fields.value ?? '');
  checkSizes(at, key, value);
  return { line, key, value, isLeased: Boolean(fields.lease) };
}

function checkAnswer(json: string, entries: number, source: string): void {
  const { header, more, count = 0 } = parseFields(answerSchema, parse(json, source), source);
  if (!header) throw invalid(`${source} lacks etcd's header: ${HOW_TO_DUMP}`);
  if (more || count !== entries) {
    throw invalid(`${source} holds ${entries} of the ${count} keys in its range: dump it again, without --limit`);
  }
}

function parse(json: string, at: string): unknown {
  return parseOrAdvise(json, at, () => HOW_TO_DUMP);
}

function invalid(message: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', message);
}

/** A dump is all ASCII, so a bad byte is caught where it stands: as bad JSON, or as bad base64. */
async function* textOf(chunks: AsyncIterable<Uint8Array>, source: string): AsyncGenerator<string> {
  let start = Buffer.alloc(0);
  let decode: ((bytes: Uint8Array) => string) | undefined;
  for await (const chunk of chunks) {
    if (decode) yield decode(chunk);
    else {
      start = Buffer.concat([start, chunk]);
      if (start.length < ENCODING_MARK_BYTES) continue;
      const decoder = new TextDecoder(detectEncoding(start, source));
      decode = (bytes) => decoder.decode(bytes, { stream: true });
      yield decode(start);
    }
  }
  if (!decode) yield start.toString();
}
