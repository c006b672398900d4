// How keys and values, which are bytes, are shown as text and as JSON.
import { isUtf8 } from 'node:buffer';
import type { Entry, Json } from '@strongkv/client';
import { printable } from '@strongkv/wire';
import { write } from './print.js';

export type JsonObject = { readonly [field: string]: Json };

/** One well-formed UTF-8 character beyond ASCII, or else one stray byte. */
const HIGH_BYTES = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

const bufferOf = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Each byte that is not part of a UTF-8 character becomes \xNN. */
function textOf(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(HIGH_BYTES, (match) => {
    const part = Buffer.from(match, 'latin1');
    return isUtf8(part) ? part.toString() : part.toString('hex').replace(/../g, '\\x$&');
  });
}

/** On one line, and with backslashes doubled, so that no two byte strings look the same. */
export function escaped(bytes: Uint8Array): string {
  const doubled = Buffer.from(bufferOf(bytes).toString('latin1').replaceAll('\\', '\\\\'), 'latin1');
  // In a row, \x85 is a stray byte, so the control character of that number takes the longer form.
  const wide = (character: string): string => `\\u00${character.charCodeAt(0).toString(16)}`;
  return printable(textOf(doubled).replace(/[\x80-\x9f]/g, wide));
}

/** A key for an error message. */
export function quoted(key: Uint8Array): string {
  return `"${escaped(key.subarray(0, 200))}${key.length > 200 ? '...' : ''}"`;
}

export function entryRow(entry: Entry, keysOnly = false): string {
  return keysOnly ? `${escaped(entry.keyBytes)}\n` : `${escaped(entry.keyBytes)}\t${escaped(entry.value)}\n`;
}

/** A pipe gets the exact bytes. A terminal gets the lines and tabs of the text, and nothing else that it acts on. */
export function printValue(value: Uint8Array): Promise<void> {
  if (!process.stdout.isTTY) return write(value);
  const text = textOf(bufferOf(value)).replace(/[^\n\t]+/g, printable);
  return write(text.endsWith('\n') ? text : `${text}\n`);
}

/** `{ name: text }` if the bytes are UTF-8, and otherwise `{ nameBase64: ... }`. */
export function bytesJson(name: string, bytes: Uint8Array): JsonObject {
  const buffer = bufferOf(bytes);
  return isUtf8(buffer) ? { [name]: buffer.toString() } : { [`${name}Base64`]: buffer.toString('base64') };
}

export function entryJson(entry: Entry, keysOnly = false): JsonObject {
  const { version, createRevision, modRevision, lease } = entry;
  return {
    ...bytesJson('key', entry.keyBytes),
    ...(keysOnly ? {} : bytesJson('value', entry.value)),
    ...{ version, createRevision, modRevision },
    ...(lease === undefined ? {} : { lease }),
  };
}

/** Undefined unless the text is exactly base64: Node's own decoder skips what it does not understand. */
export function fromBase64(text: string): Uint8Array | undefined {
  const bytes = Buffer.from(text, 'base64');
  const unpadded = (base64: string): string => base64.replace(/={1,2}$/, '');
  return unpadded(bytes.toString('base64')) === unpadded(text) ? bytes : undefined;
}
