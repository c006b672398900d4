export {
  compareBytes,
  concatBytes,
  fromByteString,
  fromHex,
  toByteString,
  toHex,
  uint64Bytes,
  utf8,
} from '#wire/platform';

export const EMPTY: Uint8Array = new Uint8Array(0);

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

/** Decoded bytes are views that keep their whole frame alive. Copy what outlives the frame. */
export function copyBytes(bytes: Uint8Array): Uint8Array {
  return new Uint8Array(bytes);
}
