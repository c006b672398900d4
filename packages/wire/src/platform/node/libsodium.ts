// Ed25519 libraries differ on crafted signatures, and so do libsodium's branches. The rules of its release 1.0.21 are
// part of the protocol: portable-verify.ts spells them out, and a test holds every verifier to them.
import { createRequire } from 'node:module';
import type { Signer, Verify } from '../../crypto/primitives.js';

interface Sodium {
  crypto_sign_seed_keypair(publicKey: Uint8Array, secretKey: Uint8Array, seed: Uint8Array): void;
  crypto_sign_detached(signature: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void;
  crypto_sign_verify_detached(signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array): boolean;
}

// An import would scan the whole module for its exports, which takes longer than loading it.
const sodium: Sodium = createRequire(import.meta.url)('sodium-native');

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
