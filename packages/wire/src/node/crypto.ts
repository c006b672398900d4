// Ed25519 libraries differ on crafted signatures, and so do libsodium's branches. The rules of its release 1.0.21 are
// part of the protocol: ../portable-verify.ts spells them out, and a test holds every verifier to them.
import { createHash, hash, randomFillSync } from 'node:crypto';
import { createRequire } from 'node:module';
import type { Signer, Verify } from '../crypto.js';
import { concatBytes, fromByteString } from './bytes.js';

interface Sodium {
  crypto_sign_seed_keypair(publicKey: Uint8Array, secretKey: Uint8Array, seed: Uint8Array): void;
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void;
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
}

// An import would scan the whole module for its exports, which takes longer than loading it.
const sodium: Sodium = createRequire(import.meta.url)('sodium-native');

/** Below this, joining the parts costs less than a Hash object. */
const STREAMED_HASH_BYTES = 4096;

/** By way of a string, since a digest as a Buffer gets memory of its own, which costs more than the hashing. */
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

export function createSigner(secretKey: Uint8Array): Signer {
  const publicKey = new Uint8Array(32);
  const expandedKey = new Uint8Array(64);
  sodium.crypto_sign_seed_keypair(publicKey, expandedKey, secretKey);
  return {
    publicKey,
    sign(message) {
      const signature = Buffer.allocUnsafe(64);
      sodium.crypto_sign_detached(signature, message, expandedKey);
      return signature;
    },
  };
}

export const verifyEd25519: Verify = (publicKey, message, signature) =>
  publicKey.length === 32 &&
  signature.length === 64 &&
  sodium.crypto_sign_verify_detached(signature, message, publicKey);
