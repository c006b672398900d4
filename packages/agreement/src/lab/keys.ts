import { createHash } from 'node:crypto';
import { range } from '../graph/graph.js';
import { ed25519Keyring, ed25519PublicKey, type Keyring } from '../keyring.js';

/** Real Ed25519 with keys that anyone can derive. All processors share a cache, so each signature is checked once. */
export function labKeyring(n: number): Keyring {
  let made: Keyring | undefined;
  const keyring = (): Keyring => {
    made ??= derivedKeyring(n);
    return made;
  };
  const signatures = new Map<string, Uint8Array>();
  const verdicts = new Map<string, boolean>();
  return {
    sign: (signer, bytes) => getOrCompute(signatures, `${signer} ${text(bytes)}`, () => keyring().sign(signer, bytes)),
    verify: (signer, bytes, signature) =>
      getOrCompute(verdicts, `${signer} ${bytes.length} ${text(bytes)}${text(signature)}`, () =>
        keyring().verify(signer, bytes, signature),
      ),
  };
}

export function getOrCompute<Key, Result>(memo: Map<Key, Result>, key: Key, compute: () => Result): Result {
  const result = memo.get(key) ?? compute();
  memo.set(key, result);
  return result;
}

function derivedKeyring(n: number): Keyring {
  const secretKeys = range(n).map((id) => createHash('sha256').update(`strongkv lab ${id}`).digest());
  return ed25519Keyring(secretKeys.map(ed25519PublicKey), new Map(secretKeys.entries()));
}

function text(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}
