// Reading the JSON files that users keep, with every mistake named by its field.
import * as z from 'zod/mini';
import { fromHex } from '../encoding/bytes.js';
import { decodeText, printable, unreadable } from '../encoding/text.js';
import { StrongKvError } from '../errors.js';
import { LIMITS } from '../limits.js';

/** Limits on the files that users supply. No ordinary file comes near them. */
export const FILE_LIMITS = {
  /** A cluster file, or a key file. */
  settingsFileBytes: 16 * 1024 * 1024,
  /** Each value costs up to a hundred times more memory than text, so a limit on bytes is not enough. */
  jsonValues: 100_000,
  /** A header and its certificate. */
  transitionBytes: 2 * LIMITS.headerBytes,
} as const;

/** The most of a file's own text that an error repeats. */
const QUOTED_LENGTH = 64;

const shortened = (text: string): string => (text.length > QUOTED_LENGTH ? `${text.slice(0, QUOTED_LENGTH)}...` : text);

export function invalidField(source: string, field: string, problem: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', printable(`${source}: ${field} ${problem}`));
}

export function hexField(bytes: number): z.ZodMiniType<Uint8Array, string> {
  const error = `must be ${2 * bytes} hexadecimal digits`;
  const digits = z.string({ error }).check(z.trim(), z.regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`, 'i'), { error }));
  return z.pipe(digits, z.transform(fromHex));
}

/** Hexadecimal bytes of any length up to the limit. */
export function hexBytesField(limitName: string, maxBytes: number): z.ZodMiniType<Uint8Array, string> {
  const error = 'must be pairs of hexadecimal digits';
  const digits = z.string({ error }).check(
    z.trim(),
    z.maxLength(2 * maxBytes, { error: `is over the limit ${limitName} (${maxBytes} bytes): use the original file` }),
    // A pattern with a repeated group would use stack space for each pair of digits.
    z.refine((text) => text.length % 2 === 0 && !/[^0-9a-f]/i.test(text), { error }),
  );
  return z.pipe(digits, z.transform(fromHex));
}

export function integerField(min: number, max: number): z.ZodMiniType<number, number> {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.int({ error }).check(z.gte(min, { error }), z.lte(max, { error }));
}

const JSON_MISTAKES = [
  { sign: /^[ \t]*```/m, hint: 'remove the Markdown fence around it' },
  { sign: /^[ \t]*(?:\/\/|\/\*|#)/m, hint: 'remove its comments' },
  { sign: /[\u2018-\u201f]/, hint: 'it has typographic quotes' },
];

/** Estimates the number of values before the text is parsed, by counting objects, lists and commas. */
export function checkJsonValues(text: string, source: string): void {
  if (text.length <= FILE_LIMITS.jsonValues) return;
  let values = 0;
  let isInString = false;
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString) index += Number(character === '\\');
    else if (character === ',' || character === '[' || character === '{') values++;
    if (values > FILE_LIMITS.jsonValues) {
      const problem = `is over the limit jsonValues (${FILE_LIMITS.jsonValues} values): check the file, or split it`;
      throw new StrongKvError('TOO_LARGE', `${printable(source)} ${problem}`);
    }
  }
}

function lineAt(text: string, position: number): number {
  let line = 1;
  for (let index = 0; index < position; index++) {
    if (text[index] === '\n' ? text[index - 1] !== '\r' : text[index] === '\r') line++;
  }
  return line;
}

export function parseJson(content: Uint8Array | string, source: string): unknown {
  const text = typeof content === 'string' ? content.replace(/^\uFEFF+/, '') : decodeText(content, source);
  if (text.trim() === '') throw unreadable(source, 'empty');
  checkJsonValues(text, source);
  try {
    // Only the end is trimmed, so that line numbers stay right. Old Windows tools end a file with Ctrl-Z.
    return JSON.parse(text.trimEnd().replace(/(?<=[\s}\]])\p{Cc}$/u, ''));
  } catch (error) {
    // The parser's own message quotes the text, which may be a secret key.
    const position = /position (\d+)/.exec(String(error))?.[1];
    const line = position && ` at line ${lineAt(text, Number(position))}`;
    const hint = JSON_MISTAKES.find(({ sign }) => sign.test(text))?.hint ?? 'check its commas, quotes and brackets';
    throw unreadable(source, `not valid JSON${line ?? ''}: ${hint}`);
  }
}

/** Call this before all other checks, since a newer format may have other fields. */
export function checkFormat(json: unknown, source: string, format: string, version: number): void {
  const found = z.object({ format: z.string(), version: z.optional(z.unknown()) }).safeParse(json).data;
  if (found?.format !== format) {
    const actual = found ? `, but this is a "${shortened(found.format)}" file` : '';
    throw invalidField(source, 'format', `must be "${format}"${actual}`);
  }
  if (typeof found.version === 'number' && found.version > version) {
    throw invalidField(source, 'version', `is ${found.version}, and this release reads ${version}: upgrade strongkv`);
  }
  if (found.version !== version) throw invalidField(source, 'version', `must be ${version}`);
}

export function parseFields<Output>(schema: z.ZodMiniType<Output>, json: unknown, source: string): Output {
  const result = schema.safeParse(json, { reportInput: true });
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt field is both unknown and missing, and the first is the better clue.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  if (issue?.code === 'unrecognized_keys') {
    throw invalidField(source, fieldName([...issue.path, issue.keys[0] ?? '']), 'is not a known field');
  }
  const problem = issue?.input === undefined ? 'is missing' : issue.message;
  throw invalidField(source, fieldName(issue?.path ?? []), problem);
}

function fieldName(path: readonly PropertyKey[]): string {
  const name = path.map((part) => (typeof part === 'number' ? `[${part}]` : `.${shortened(String(part))}`)).join('');
  return name.replace(/^\./, '') || 'its content';
}
