// SHA-256 and Ed25519.
import * as noble from '@noble/ed25519';

export { createSigner, randomBytes, sha256, verifyEd25519 } from '#wire/platform';

export interface Signer {
  readonly publicKey: Uint8Array;
  sign(message: Uint8Array): Uint8Array;
}

/** Never throws. Code that checks signatures takes it as a parameter, so that checks can be counted and simulated. */
export type Verify = (publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array) => boolean;

export function generateSecretKey(): Uint8Array {
  return noble.utils.randomSecretKey();
}

/** Checks a new key. Anyone can forge for a key of small order, and a key with a small-order part has aliases. */
export function isSoundPublicKey(publicKey: Uint8Array): boolean {
  try {
    const point = noble.Point.fromBytes(publicKey);
    return !point.isSmallOrder() && point.isTorsionFree();
  } catch {
    return false;
  }
}
