// LevelDB's own checksum: CRC-32C, which Node lacks, rotated and offset.
const POLYNOMIAL = 0x82f63b78;
const OFFSET = 0xa282ead8;

/** Entry `256 * k + byte` is the effect of that byte followed by k zero bytes, so that a step can take four. */
const EFFECTS = Int32Array.from({ length: 4 * 256 }, (_, index) => {
  let crc = index & 255;
  for (let bit = 8 * (1 + (index >> 8)); bit > 0; bit--) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
  return crc;
});

const effect = (zeros: number, byte: number): number => EFFECTS[256 * zeros + (byte & 255)] ?? 0;

export function levelChecksum(bytes: Uint8Array): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = -1;
  let offset = 0;
  for (; offset + 4 <= bytes.length; offset += 4) {
    crc ^= view.getInt32(offset, true);
    crc = effect(3, crc) ^ effect(2, crc >>> 8) ^ effect(1, crc >>> 16) ^ effect(0, crc >>> 24);
  }
  for (; offset < bytes.length; offset++) crc = (crc >>> 8) ^ effect(0, crc ^ view.getUint8(offset));
  return (((~crc >>> 15) | (~crc << 17)) + OFFSET) >>> 0;
}
