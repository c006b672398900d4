// Every verifier must accept exactly the same signatures, or a liar could sign what one counts and another refuses.
import { describe, expect, test } from 'vitest';
import * as browser from '../src/platform/browser/index.js';
import * as node from '../src/platform/node/index.js';
import * as libsodium from '../src/platform/node/libsodium.js';
import * as openssl from '../src/platform/node/openssl.js';
import { craftedSignatures, SMALL_ORDER } from './crafted-signatures.js';

const VERIFIERS = {
  libsodium: libsodium.verifyEd25519,
  browser: browser.verifyEd25519,
  // This is the keyring of strongkv/agreement too.
  openssl: openssl.verifyEd25519,
};

const KINDS = craftedSignatures(1);

test('the crafted points of small order have all 14 encodings', () => {
  expect(new Set(SMALL_ORDER.map(({ bytes }) => node.toHex(bytes))).size).toBe(14);
});

describe.each(Object.entries(VERIFIERS))('%s', (_, verify) => {
  test.each(KINDS)('says $isValid to $kind', ({ isValid, cases }) => {
    const verdicts = cases.map(({ publicKey, message, signature }) => verify(publicKey, message, signature));
    expect(new Set(verdicts)).toEqual(new Set([isValid]));
  });
});

test('Node uses libsodium, and OpenSSL makes the same keys and signatures', () => {
  expect(node.verifyEd25519).toBe(libsodium.verifyEd25519);
  const [secretKey, message] = [new Uint8Array(32).fill(7), Uint8Array.of(1, 2, 3)];
  const [first, second] = [libsodium, openssl].map(({ createSigner }) => {
    const signer = createSigner(secretKey);
    return [signer.publicKey, signer.sign(message)].map((bytes) => node.toHex(bytes));
  });
  expect(second).toEqual(first);
});
