// How any one part of a snapshot is checked against a checkpoint, without the other parts.

import { DOMAINS } from '../crypto/domains.js';
import { sha256 } from '../crypto/primitives.js';
import { equalBytes } from '../encoding/bytes.js';
import { type Checkpoint, Manifest } from '../generated/messages.js';

export const SNAPSHOT_FORMAT_VERSION = 1;
const HASH_BYTES = 32;

/** The description of a snapshot, without its chunks. */
export interface Snapshot extends Checkpoint {
  readonly manifest: Manifest;
  readonly encodedManifest: Uint8Array;
  readonly chunks: number;
}

export function chunkHash(chunk: Uint8Array): Uint8Array {
  return sha256(DOMAINS.chunk, chunk);
}

/** Undefined unless the manifest has this hash. */
export function openManifest(encodedManifest: Uint8Array, hash: Uint8Array): Snapshot | undefined {
  if (!equalBytes(sha256(DOMAINS.manifest, encodedManifest), hash)) return undefined;
  return snapshotOf(Manifest.decodeExact(encodedManifest), encodedManifest);
}

export function snapshotOf(manifest: Manifest, encodedManifest: Uint8Array = Manifest.encode(manifest)): Snapshot {
  const hash = sha256(DOMAINS.manifest, encodedManifest);
  return { height: manifest.height, hash, manifest, encodedManifest, chunks: manifest.chunkHashes.length / HASH_BYTES };
}

export function isChunkOf({ manifest }: Snapshot, index: number, chunk: Uint8Array): boolean {
  return equalBytes(manifest.chunkHashes.subarray(index * HASH_BYTES, (index + 1) * HASH_BYTES), chunkHash(chunk));
}

export function sameCheckpoint(a: Checkpoint | undefined, b: Checkpoint | undefined): boolean {
  return a === undefined || b === undefined ? a === b : a.height === b.height && equalBytes(a.hash, b.hash);
}
