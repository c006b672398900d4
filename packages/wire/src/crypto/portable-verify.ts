// Ed25519 verification in plain JavaScript that accepts exactly what libsodium 1.0.21 does. Noble's own `verify`
// accepts more: it multiplies the equation by the cofactor, and allows an R of small order.
import { etc, Point } from '@noble/ed25519';
import { sha512 } from '@noble/hashes/sha2.js';
import type { Verify } from './primitives.js';

const GROUP_ORDER = Point.CURVE().n;

export const verifyPortably: Verify = (publicKey, message, signature) => {
  if (publicKey.length !== 32 || signature.length !== 64) return false;
  const encodedR = signature.subarray(0, 32);
  const s = littleEndian(signature.subarray(32));
  if (s >= GROUP_ORDER) return false;
  const [a, r] = [decodePoint(publicKey), decodePoint(encodedR)];
  if (!a || !r) return false;
  const hash = sha512.create().update(encodedR).update(publicKey).update(message).digest();
  // A may have a part of small order, so the verdict depends on reducing the hash before multiplying.
  const k = littleEndian(hash) % GROUP_ORDER;
  return Point.BASE.multiplyUnsafe(s).equals(r.add(a.multiplyUnsafe(k)));
};

/** Undefined unless the bytes are the canonical encoding of a point that is not of small order. */
function decodePoint(bytes: Uint8Array): Point | undefined {
  try {
    const point = Point.fromBytes(bytes, false);
    return point.isSmallOrder() ? undefined : point;
  } catch {
    return undefined;
  }
}

const littleEndian = (bytes: Uint8Array): bigint => BigInt(`0x${etc.bytesToHex(Uint8Array.from(bytes).reverse())}`);
