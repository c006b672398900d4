import { createHash, hash, randomFillSync } from 'node:crypto';
import { concatBytes, fromByteString } from './bytes.js';

export { createSigner, verifyEd25519 } from '#wire/ed25519';

/** Below this size, joining the parts costs less than making a Hash object. */
const STREAMED_HASH_BYTES = 4096;

/** Goes through a string, because a Buffer digest gets an allocation of its own, which costs more than hashing. */
export function sha256(...parts: Uint8Array[]): Uint8Array {
  if (parts.reduce((bytes, part) => bytes + part.length, 0) < STREAMED_HASH_BYTES) {
    return fromByteString(hash('sha256', concatBytes(...parts), 'binary'));
  }
  const hasher = createHash('sha256');
  for (const part of parts) hasher.update(part);
  return fromByteString(hasher.digest('binary'));
}

export function randomBytes(length: number): Uint8Array {
  return randomFillSync(new Uint8Array(length));
}
