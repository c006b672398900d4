// Text for users, and the one place that turns the bytes of their files into text.
import { StrongKvError } from '../errors.js';

export type TextEncoding = 'utf-8' | 'utf-16le' | 'utf-16be';

export function unreadable(source: string, state: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', `${printable(source)} is ${state}`);
}

/** Looks at the first four bytes. Without a byte-order mark, a zero byte beside an ASCII character means UTF-16. */
export function detectEncoding(start: Uint8Array, source: string): TextEncoding {
  const [a, b, c, d] = start;
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) {
    throw unreadable(source, 'UTF-32 or not text: save it as UTF-8');
  }
  if ((a === 0xff && b === 0xfe) || b === 0) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || a === 0) return 'utf-16be';
  return 'utf-8';
}

/** Drops leading byte-order marks. A file that was saved twice may have two. */
export function decodeText(bytes: Uint8Array, source: string): string {
  const encoding = detectEncoding(bytes, source);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\uFEFF+/, '');
  } catch {
    throw unreadable(source, `not valid ${encoding.toUpperCase()}: save it as UTF-8`);
  }
}

/** Escapes what could move a terminal's cursor, break a line, reorder the text around it, or fail to encode. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16).padStart(4, '0')}`;
  });
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
