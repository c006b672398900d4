// Stand-ins for Ed25519, hundreds of times as fast. Anyone could forge them; the simulator's liars do not try.
import { createSigner, type Signer, type Verify } from '@strongkv/wire';

function checksum(publicKey: Uint8Array, message: Uint8Array): number {
  let sum = 0x811c9dc5;
  for (let index = 0; index < 8; index++) sum = Math.imul(sum ^ (publicKey[index] ?? 0), 0x01000193);
  for (let index = 0; index < message.length; index++) sum = Math.imul(sum ^ (message[index] ?? 0), 0x01000193);
  return sum;
}

const publicKeys = new Map<number, Uint8Array>();

/** Its public key is a real one, since enrolment checks that. */
export function standInSigner(name: number): Signer {
  const publicKey = publicKeys.get(name) ?? createSigner(new Uint8Array(32).fill(name)).publicKey;
  publicKeys.set(name, publicKey);
  return {
    publicKey,
    sign(message) {
      const sum = checksum(publicKey, message);
      const signature = new Uint8Array(64);
      for (let index = 0; index < 4; index++) signature[index] = sum >>> (8 * index);
      return signature;
    },
  };
}

export const verifyStandIn: Verify = (publicKey, message, signature) => {
  let sum = 0;
  for (let index = 0; index < 4; index++) sum |= (signature[index] ?? 0) << (8 * index);
  return sum === checksum(publicKey, message);
};
