// A snapshot in a file, which is also what a backup is: a signature line, the chunks, the manifest, the manifest's
// length, and the checkpoint's hash. Every byte is either fixed or under that hash.
import { type FileHandle, open } from 'node:fs/promises';
import {
  concatBytes,
  equalBytes,
  fromByteString,
  isChunkOf,
  LIMITS,
  openManifest,
  ProtocolViolation,
  printable,
  SNAPSHOT_FORMAT_VERSION,
  type Snapshot,
  StrongKvError,
  toByteString,
  uint64Bytes,
} from '@strongkv/wire';
import { diskError } from '../errors.js';

const NAME = 'strongkv-snapshot';
/** As in PNG, a high byte and both kinds of line end show whether the file was handled as text. */
export const SNAPSHOT_FILE_START = fromByteString(`\x89${NAME} ${SNAPSHOT_FORMAT_VERSION}\r\n\x1a\n`);
const LENGTH_BYTES = 8;
const END_BYTES = LENGTH_BYTES + 32;
const SNIFFED_BYTES = 128;
const USE_ANOTHER = 'use another copy of it, or another backup';

export function snapshotFileEnd({ encodedManifest, hash }: Snapshot): Uint8Array {
  return concatBytes(encodedManifest, uint64Bytes(encodedManifest.length), hash);
}

export function badSnapshotError(path: string, problem: string, remedy = USE_ANOTHER): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', printable(`${path} ${problem}: ${remedy}`), { reason: 'bad-snapshot' });
}

/** Reads all but the chunks. Throws with the reason "bad-snapshot" if the file is not what was written. */
export function readSnapshotFile(path: string): Promise<Snapshot> {
  return reading(path, async (file) => {
    const { size } = await file.stat();
    checkStart(path, await readAt(file, 0, SNIFFED_BYTES));
    const snapshot = await readEnd(file, size);
    if (snapshot === undefined) throw badSnapshotError(path, 'is cut short, or its end was altered');
    const expected = SNAPSHOT_FILE_START.length + snapshot.manifest.bytes + snapshotFileEnd(snapshot).length;
    if (size !== expected) throw badSnapshotError(path, `was altered (it has ${size} bytes, not ${expected})`);
    return snapshot;
  });
}

export async function readSnapshotChunk(path: string, snapshot: Snapshot, index: number): Promise<Uint8Array> {
  const { bytes, chunkBytes } = snapshot.manifest;
  const start = index * chunkBytes;
  const offset = SNAPSHOT_FILE_START.length + start;
  const chunk = await reading(path, (file) => readAt(file, offset, Math.min(chunkBytes, bytes - start)));
  if (isChunkOf(snapshot, index, chunk)) return chunk;
  throw badSnapshotError(path, `was altered (bytes ${offset} to ${offset + chunk.length} fail their checksum)`);
}

function checkStart(path: string, start: Uint8Array): void {
  if (equalBytes(start.subarray(0, SNAPSHOT_FILE_START.length), SNAPSHOT_FILE_START)) return;
  const text = toByteString(start);
  if (text === '') throw badSnapshotError(path, 'is empty');
  if (toByteString(SNAPSHOT_FILE_START).startsWith(text)) throw badSnapshotError(path, 'is cut short');
  if (text.startsWith('\x1f\x8b')) throw badSnapshotError(path, 'is compressed with gzip', 'unpack it first');
  // Without the zeros, UTF-16 reads as ASCII does.
  const version = new RegExp(`${NAME} (\\d+)`).exec(text.replaceAll('\0', ''))?.[1];
  if (version === undefined) {
    throw badSnapshotError(path, 'is not a strongkv backup', 'name a file that "strongkv backup" wrote');
  }
  if (Number(version) > SNAPSHOT_FORMAT_VERSION) {
    const problem = `is in format ${version}, and this release reads ${SNAPSHOT_FORMAT_VERSION}`;
    throw new StrongKvError('INVALID_ARGUMENT', printable(`${path} ${problem}: upgrade strongkv`));
  }
  const problem = 'was changed as if it were text (its line ends or its encoding)';
  throw badSnapshotError(path, problem, 'copy the original again, in binary mode');
}

async function readEnd(file: FileHandle, size: number): Promise<Snapshot | undefined> {
  const room = size - SNAPSHOT_FILE_START.length - END_BYTES;
  if (room <= 0) return undefined;
  const end = await readAt(file, size - END_BYTES, END_BYTES);
  const length = Number(end.readBigUInt64BE());
  if (length > Math.min(room, LIMITS.replicaFrameBytes)) return undefined;
  try {
    return openManifest(await readAt(file, size - END_BYTES - length, length), end.subarray(LENGTH_BYTES));
  } catch (error) {
    if (error instanceof ProtocolViolation) return undefined;
    throw error;
  }
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const buffer = Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await file.read(buffer, filled, length - filled, position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return buffer.subarray(0, filled);
}

async function reading<Result>(path: string, use: (file: FileHandle) => Promise<Result>): Promise<Result> {
  try {
    const file = await open(path, 'r');
    return await use(file).finally(() => file.close());
  } catch (error) {
    throw diskError('read', path, error);
  }
}
