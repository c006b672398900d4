// SHA-256 and Ed25519 in plain JavaScript. Only clients run on this.
import * as noble from '@noble/ed25519';
import * as sha2 from '@noble/hashes/sha2.js';
import type { Signer } from '../../crypto/primitives.js';

export { verifyPortably as verifyEd25519 } from '../../crypto/portable-verify.js';

// The browser's own hashes are asynchronous, and absent from pages on plain HTTP.
noble.hashes.sha512 = sha2.sha512;

export function sha256(first: Uint8Array, ...rest: Uint8Array[]): Uint8Array {
  return rest.reduce((hash, part) => hash.update(part), sha2.sha256.create().update(first)).digest();
}

export function randomBytes(length: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(length));
}

export function createSigner(secretKey: Uint8Array): Signer {
  return { publicKey: noble.getPublicKey(secretKey), sign: (message) => noble.sign(message, secretKey) };
}
