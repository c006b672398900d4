// For clients alone. Where noble and libsodium differ, on a signature that its own signer crafted, a client counts or
// drops a liar's vote, and the liar could have had either anyway.
import * as noble from '@noble/ed25519';
import * as sha2 from '@noble/hashes/sha2.js';
import type { Signer, Verify } from '../crypto.js';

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

export const verifyEd25519: Verify = (publicKey, message, signature) =>
  publicKey.length === 32 && signature.length === 64 && noble.verify(signature, message, publicKey, { zip215: false });
