// The functions of ../node/bytes.ts, for browsers, which have no Buffer.
import { bytesToHex, hexToBytes, concatBytes as join } from '@noble/hashes/utils.js';

/** Small enough to pass as the arguments of one call. */
const CHARACTERS_AT_ONCE = 8192;
const encoder = new TextEncoder();

export const concatBytes: (...parts: Uint8Array[]) => Uint8Array = join;
export const toHex: (bytes: Uint8Array) => string = bytesToHex;
export const fromHex: (hex: string) => Uint8Array = hexToBytes;

export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    if (a[index] !== b[index]) return Math.sign((a[index] ?? 0) - (b[index] ?? 0));
  }
  return Math.sign(a.length - b.length);
}

/** A TextDecoder cannot do this, because its "latin1" is really Windows-1252. */
export function toByteString(bytes: Uint8Array): string {
  let text = '';
  for (let start = 0; start < bytes.length; start += CHARACTERS_AT_ONCE) {
    text += String.fromCharCode(...bytes.subarray(start, start + CHARACTERS_AT_ONCE));
  }
  return text;
}

export function fromByteString(text: string): Uint8Array {
  return Uint8Array.from(text, (character) => character.charCodeAt(0));
}

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function uint64Bytes(...values: number[]): Uint8Array {
  const view = new DataView(new ArrayBuffer(8 * values.length));
  for (const [index, value] of values.entries()) view.setBigUint64(8 * index, BigInt(value));
  return new Uint8Array(view.buffer);
}
