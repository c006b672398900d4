// Ed25519 from Node's own OpenSSL, for a client that has no native add-on. It accepts what libsodium accepts.
import { ed25519Keyring, ed25519PublicKey, type Keyring } from '@strongkv/agreement';
import type { Signer, Verify } from '../../crypto/primitives.js';
import { toByteString } from './bytes.js';

/** Keys are cached, since an import costs as much as a check. A client checks only replicas' keys: far fewer. */
const MAX_IMPORTED_KEYS = 1024;

const importedKeys = new Map<string, Keyring>();

export function createSigner(secretKey: Uint8Array): Signer {
  const publicKey = new Uint8Array(ed25519PublicKey(secretKey));
  const keyring = ed25519Keyring([publicKey], new Map([[0, secretKey]]));
  return { publicKey, sign: (message) => keyring.sign(0, message) };
}

export const verifyEd25519: Verify = (publicKey, message, signature) =>
  publicKey.length === 32 && keyringOf(publicKey).verify(0, message, signature);

function keyringOf(publicKey: Uint8Array): Keyring {
  if (importedKeys.size >= MAX_IMPORTED_KEYS) importedKeys.clear();
  const name = toByteString(publicKey);
  const keyring = importedKeys.get(name) ?? ed25519Keyring([publicKey], new Map());
  importedKeys.set(name, keyring);
  return keyring;
}
