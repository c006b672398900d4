import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { AgreementError } from './errors.js';

/** A signature scheme, with keys named by processor. A processor signs only under its own number. */
export interface Keyring {
  sign(signer: number, bytes: Uint8Array): Uint8Array;
  /** Never throws. */
  verify(signer: number, bytes: Uint8Array, signature: Uint8Array): boolean;
}

const KEY_BYTES = 32;
export const SIGNATURE_BYTES = 64;

// node:crypto takes no raw keys. These are the DER headers of RFC 8410 that precede one.
const SECRET_KEY_HEADER = '302e020100300506032b657004220420';
const PUBLIC_KEY_HEADER = '302a300506032b6570032100';

const FIELD_PRIME = 2n ** 255n - 19n;
const ORDER_8_Y = 0x7a03ac9277fdc74ec6cc392cfa53202a0f67100d760b3cba4fd84d3d706a17c7n;
/** The y coordinates of the eight points of small order. */
const SMALL_ORDER_YS = [0n, 1n, FIELD_PRIME - 1n, ORDER_8_Y, FIELD_PRIME - ORDER_8_Y];

/** A secret key is any 32 random bytes. */
export function ed25519PublicKey(secretKey: Uint8Array): Uint8Array {
  return createPublicKey(importSecretKey(secretKey)).export({ format: 'der', type: 'spki' }).subarray(-KEY_BYTES);
}

/** Takes every processor's public key, and the secret keys of those that run here. */
export function ed25519Keyring(
  publicKeys: readonly Uint8Array[],
  secretKeys: ReadonlyMap<number, Uint8Array>,
): Keyring {
  const verifiers = publicKeys.map((key) =>
    createPublicKey({ key: withHeader(PUBLIC_KEY_HEADER, key), format: 'der', type: 'spki' }),
  );
  const isUsable = publicKeys.map((key) => !isWeakPoint(key));
  const signers = new Map([...secretKeys].map(([id, key]) => [id, importSecretKey(key)]));
  for (const [id, key] of signers) {
    if (verifiers[id]?.equals(createPublicKey(key))) continue;
    throw new AgreementError('INVALID_ARGUMENT', `secret key ${id} does not match public key ${id}; check their order`);
  }
  return {
    sign(signer, bytes) {
      const key = signers.get(signer);
      if (key) return sign(null, bytes, key);
      throw new AgreementError('INVALID_ARGUMENT', `the keyring lacks processor ${signer}'s secret key; add it`);
    },
    verify(signer, bytes, signature) {
      const key = verifiers[signer];
      if (!key || !isUsable[signer] || !(signature instanceof Uint8Array) || signature.length !== SIGNATURE_BYTES)
        return false;
      return !isWeakPoint(signature.subarray(0, KEY_BYTES)) && verify(null, bytes, key, signature);
    },
  };
}

/** Whether a point has small order or is not canonical. Without such keys and Rs, OpenSSL agrees with libsodium. */
function isWeakPoint(encoded: Uint8Array): boolean {
  const y = BigInt.asUintN(255, BigInt(`0x${Buffer.from(encoded).reverse().toString('hex')}`));
  return y >= FIELD_PRIME || SMALL_ORDER_YS.includes(y);
}

function importSecretKey(key: Uint8Array): KeyObject {
  return createPrivateKey({ key: withHeader(SECRET_KEY_HEADER, key), format: 'der', type: 'pkcs8' });
}

function withHeader(header: string, key: Uint8Array): Buffer {
  if (key.length === KEY_BYTES) return Buffer.concat([Buffer.from(header, 'hex'), key]);
  throw new AgreementError('INVALID_ARGUMENT', `an Ed25519 key has ${KEY_BYTES} bytes, not ${key.length}`);
}
