// A browser must hash, sign and encode exactly as the replicas do.
import * as noble from '@noble/ed25519';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as browser from '../src/platform/browser/index.js';
import * as node from '../src/platform/node/index.js';
import { filled, flipped } from './support.js';

const bytes = fc.uint8Array({ maxLength: 200, size: 'max' });
/** Arrays that differ late, or not at all. */
const alike = fc.uint8Array({ maxLength: 3, max: 1 });
const anyUnits = fc.array(fc.oneof(fc.nat(0xffff), fc.integer({ min: 0xd800, max: 0xdfff })));
const plain = (value) => (value instanceof Uint8Array ? [...value] : value);

test('both give the same names', () => {
  expect(Object.keys(browser).sort()).toEqual(Object.keys(node).sort());
});

test.each([
  ['compareBytes', fc.oneof(fc.tuple(bytes, bytes), fc.tuple(alike, alike))],
  ['concatBytes', fc.array(bytes)],
  ['toHex', fc.tuple(bytes)],
  ['fromHex', fc.tuple(fc.mixedCase(bytes.map(node.toHex)))],
  ['toByteString', fc.tuple(bytes)],
  ['fromByteString', fc.tuple(bytes.map(node.toByteString))],
  ['utf8', fc.tuple(anyUnits.map((units) => String.fromCharCode(...units)))],
  ['uint64Bytes', fc.array(fc.maxSafeNat())],
  ['sha256', fc.array(bytes, { minLength: 1 })],
])('%s gives the same in both', (name, parameters) => {
  const [ours, theirs] = [browser, node].map((platform) => platform[name]);
  const isSame = (given) => {
    expect(plain(ours(...given))).toEqual(plain(theirs(...given)));
  };
  fc.assert(fc.property(parameters, isSame), { seed: 1 });
});

test('a byte string may be as long as a request', () => {
  const large = new Uint8Array(1.5 * 2 ** 20).map((_, index) => index % 251);
  expect(browser.toByteString(large) === node.toByteString(large)).toBe(true);
});

test('both sign alike, and refuse the same forgeries without throwing', () => {
  const [message, signer] = [filled(50, 1), browser.createSigner(filled(32, 7))];
  const signature = signer.sign(message);
  expect(plain(signature)).toEqual(plain(node.createSigner(filled(32, 7)).sign(message)));
  const identity = noble.Point.ZERO.toBytes();
  for (const { verifyEd25519 } of [browser, node]) {
    expect(verifyEd25519(signer.publicKey, message, signature)).toBe(true);
    for (const bad of [filled(0, 0), filled(64, 0xff), flipped(signature, 0), flipped(signature, 40)]) {
      expect(verifyEd25519(signer.publicKey, message, bad)).toBe(false);
    }
    expect(verifyEd25519(filled(32, 0xff), message, signature)).toBe(false);
    expect(verifyEd25519(identity, message, node.concatBytes(identity, filled(32, 0)))).toBe(false);
  }
});
