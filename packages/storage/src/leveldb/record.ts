// A record on disk: a CRC-32 of its key and value, then the value. LevelDB does not verify its own checksums.
import { crc32 } from 'node:zlib';

const CHECKSUM_BYTES = 4;

function checksum(key: Uint8Array, value: Uint8Array): number {
  // The seed ties down where the key ends. zlib forgets the running value when it is given no memory to read.
  const ofKey = crc32(key, key.length);
  return value.length === 0 ? ofKey : crc32(value, ofKey);
}

/** `allocate` gives the buffer for it. */
export function encodeRecord(key: Uint8Array, value: Uint8Array, allocate = Buffer.allocUnsafe): Buffer {
  const record = allocate(CHECKSUM_BYTES + value.length);
  record.writeUInt32BE(checksum(key, value));
  record.set(value, CHECKSUM_BYTES);
  return record;
}

/** Gives undefined if the record is damaged. */
export function decodeRecord(key: Uint8Array, record: Buffer): Buffer | undefined {
  if (record.length < CHECKSUM_BYTES) return undefined;
  const value = record.subarray(CHECKSUM_BYTES);
  return record.readUInt32BE() === checksum(key, value) ? value : undefined;
}
