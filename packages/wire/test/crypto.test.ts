import * as noble from '@noble/ed25519';
import {
  concatBytes,
  createSigner,
  DOMAINS,
  EMPTY,
  fromHex,
  isSoundPublicKey,
  toHex,
  utf8,
  verifyEd25519,
} from '@strongkv/wire';
import { expect, test } from 'vitest';
import { CLIENT, filled, flipped } from './support.js';

const message = utf8('message');
const signature = CLIENT.sign(message);
const IDENTITY = noble.Point.ZERO.toBytes();
/** The point with y = 0, which has order 4. */
const SMALL = noble.Point.fromBytes(filled(32, 0));

test('libsodium and noble give the same key and signature', async () => {
  const secretKey = filled(32, 7);
  const signer = createSigner(secretKey);
  expect(toHex(signer.publicKey)).toBe(toHex(await noble.getPublicKeyAsync(secretKey)));
  expect(toHex(signer.sign(message))).toBe(toHex(await noble.signAsync(message, secretKey)));
});

test('the verifier says no, and never throws, on anything altered or of the wrong length', () => {
  expect(verifyEd25519(CLIENT.publicKey, message, signature)).toBe(true);
  expect(verifyEd25519(CLIENT.publicKey, EMPTY, signature)).toBe(false);
  expect(verifyEd25519(EMPTY, message, signature)).toBe(false);
  for (const bad of [EMPTY, flipped(signature, 0), flipped(signature, 40), concatBytes(signature, filled(1, 0))]) {
    expect(verifyEd25519(CLIENT.publicKey, message, bad)).toBe(false);
  }
});

test('a signature has no second form with the group order added', () => {
  const scalar = BigInt(`0x${toHex(signature.slice(32).toReversed())}`) + noble.Point.CURVE().n;
  const twin = concatBytes(signature.subarray(0, 32), fromHex(scalar.toString(16).padStart(64, '0')).toReversed());
  expect(verifyEd25519(CLIENT.publicKey, message, twin)).toBe(false);
});

test('the signature that fits every message under the identity key is refused', () => {
  expect(verifyEd25519(IDENTITY, message, concatBytes(IDENTITY, filled(32, 0)))).toBe(false);
});

test('only keys of full order may enrol', () => {
  expect(isSoundPublicKey(CLIENT.publicKey)).toBe(true);
  const mixed = noble.Point.fromBytes(CLIENT.publicKey).add(SMALL);
  const unsound = [IDENTITY, SMALL.toBytes(), SMALL.double().toBytes(), mixed.toBytes(), filled(32, 0xff), EMPTY];
  expect(unsound.filter(isSoundPublicKey)).toEqual([]);
});

test('no domain starts another', () => {
  const domains = Object.values(DOMAINS).map(toHex);
  for (const domain of domains) expect(domains.filter((other) => other.startsWith(domain))).toHaveLength(1);
});
