// Reading the JSON files that users keep, with every mistake named by its field.
import * as z from 'zod/mini';
import { fromHex } from './bytes.js';
import { StrongKvError } from './errors.js';
import { decodeText, printable, unreadable } from './text.js';

export function invalidField(source: string, field: string, problem: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', printable(`${source}: ${field} ${problem}`));
}

export function hexField(bytes: number): z.ZodMiniType<Uint8Array, string> {
  const error = `must be ${2 * bytes} hexadecimal digits`;
  const digits = z.string({ error }).check(z.trim(), z.regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`, 'i'), { error }));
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

export function parseJson(content: Uint8Array | string, source: string): unknown {
  const text = typeof content === 'string' ? content.replace(/^\uFEFF+/, '') : decodeText(content, source);
  if (text.trim() === '') throw unreadable(source, 'empty');
  try {
    // Trims the end alone, so that line numbers hold. Old Windows tools end a file with Ctrl-Z.
    return JSON.parse(text.trimEnd().replace(/(?<=[\s}\]])\p{Cc}$/u, ''));
  } catch (error) {
    // The parser's own message quotes the text, which may be a secret key.
    const position = /position (\d+)/.exec(String(error))?.[1];
    const line = position && ` at line ${text.slice(0, Number(position)).split(/\r\n?|\n/).length}`;
    const hint = JSON_MISTAKES.find(({ sign }) => sign.test(text))?.hint ?? 'check its commas, quotes and brackets';
    throw unreadable(source, `not valid JSON${line ?? ''}: ${hint}`);
  }
}

/** Comes before all other checks, since a newer format may have other fields. */
export function checkFormat(json: unknown, source: string, format: string, version: number): void {
  const found = z.object({ format: z.string(), version: z.optional(z.unknown()) }).safeParse(json).data;
  if (found?.format !== format) {
    throw invalidField(source, 'format', `must be "${format}"${found ? `, but this is a "${found.format}" file` : ''}`);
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
  const name = path.map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`)).join('');
  return name.replace(/^\./, '') || 'its content';
}
