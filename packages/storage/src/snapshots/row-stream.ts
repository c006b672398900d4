// The rows of a snapshot as a stream of bytes: for each, the lengths of its key and value, the key, and the value.
// A row can be larger than a frame, so chunks are cut without regard to rows.
import {
  type Cluster,
  chunkHash,
  concatBytes,
  invariant,
  SNAPSHOT_FORMAT_VERSION,
  type Snapshot,
  snapshotOf,
} from '@strongkv/wire';
import type { Row } from '../store/store.js';

const LENGTHS_BYTES = 8;

export class Chunker {
  private readonly hashes: Uint8Array[] = [];
  private parts: Uint8Array[] = [];
  private partBytes = 0;
  private bytes = 0;

  constructor(private readonly chunkBytes: number) {}

  /** Gives the chunks that the rows complete. */
  add(rows: readonly Row[]): Uint8Array[] {
    const encoded = encodeRows(rows);
    this.parts.push(encoded);
    this.partBytes += encoded.length;
    return this.partBytes >= this.chunkBytes ? this.cut(this.partBytes - (this.partBytes % this.chunkBytes)) : [];
  }

  /** Gives the last chunk, unless the stream ended with a whole one. */
  finish({ id, genesis }: Cluster, height: number): { chunks: Uint8Array[]; snapshot: Snapshot } {
    const chunks = this.cut(this.partBytes);
    const snapshot = snapshotOf({
      formatVersion: SNAPSHOT_FORMAT_VERSION,
      clusterId: id,
      height,
      founders: genesis.admins,
      bytes: this.bytes,
      chunkBytes: this.chunkBytes,
      chunkHashes: Buffer.concat(this.hashes),
    });
    return { chunks, snapshot };
  }

  private cut(length: number): Uint8Array[] {
    const stream = concatBytes(...this.parts);
    const chunks: Uint8Array[] = [];
    for (let start = 0; start < length; start += this.chunkBytes) {
      const chunk = stream.subarray(start, Math.min(length, start + this.chunkBytes));
      chunks.push(chunk);
      this.hashes.push(chunkHash(chunk));
    }
    this.parts = [stream.subarray(length)];
    this.partBytes -= length;
    this.bytes += length;
    return chunks;
  }
}

function encodeRows(rows: readonly Row[]): Buffer {
  const bytes = Buffer.allocUnsafe(
    rows.reduce((sum, row) => sum + LENGTHS_BYTES + row.key.length + row.value.length, 0),
  );
  let offset = 0;
  for (const { key, value } of rows) {
    offset = bytes.writeUInt32BE(key.length, offset);
    offset = bytes.writeUInt32BE(value.length, offset);
    offset += bytes.write(key, offset, 'latin1');
    bytes.set(value, offset);
    offset += value.length;
  }
  invariant(offset === bytes.length, 'a key has one byte for each character');
  return bytes;
}

export class RowReader {
  private rest = Buffer.alloc(0);

  /** Whether the chunks so far end where a row does. */
  get isBetweenRows(): boolean {
    return this.rest.length === 0;
  }

  /** Takes the chunks in order, and gives the rows that each completes. */
  add(chunk: Uint8Array): Row[] {
    const bytes = Buffer.concat([this.rest, chunk]);
    const rows: Row[] = [];
    let offset = 0;
    while (offset + LENGTHS_BYTES <= bytes.length) {
      const valueStart = offset + LENGTHS_BYTES + bytes.readUInt32BE(offset);
      const end = valueStart + bytes.readUInt32BE(offset + 4);
      if (end > bytes.length) break;
      const key = bytes.toString('latin1', offset + LENGTHS_BYTES, valueStart);
      rows.push({ key, value: bytes.subarray(valueStart, end) });
      offset = end;
    }
    this.rest = bytes.subarray(offset);
    return rows;
  }
}
