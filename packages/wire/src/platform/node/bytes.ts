// Byte helpers built on Node's Buffer, which runs them natively and takes small arrays from a pool.

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function compareBytes(a: Uint8Array, b: Uint8Array): number {
  return Buffer.compare(a, b);
}

export function concatBytes(...parts: Uint8Array[]): Uint8Array {
  return Buffer.concat(parts);
}

export function toHex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('hex');
}

/** The caller has checked that the text is hexadecimal. */
export function fromHex(hex: string): Uint8Array {
  return Buffer.from(hex, 'hex');
}

/** One character for each byte. Such strings sort as their bytes do, and serve as the keys of a Map. */
export function toByteString(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('latin1');
}

export function fromByteString(text: string): Uint8Array {
  return Buffer.from(text, 'latin1');
}

export function utf8(text: string): Uint8Array {
  return Buffer.from(text, 'utf8');
}

/** Each number as eight big-endian bytes, which sort as the numbers do. */
export function uint64Bytes(...values: number[]): Uint8Array {
  const bytes = Buffer.allocUnsafe(8 * values.length);
  values.forEach((value, index) => {
    bytes.writeUInt32BE(Math.floor(value / 2 ** 32), 8 * index);
    bytes.writeUInt32BE(value >>> 0, 8 * index + 4);
  });
  return bytes;
}
