// Every verifier must accept exactly the same signatures, or a liar could sign what one counts and another refuses.
import { describe, expect, test } from 'vitest';
import { ed25519Keyring } from '../../agreement/src/keyring.js';
import * as browser from '../src/browser/index.js';
import * as node from '../src/node/index.js';
import { craftedSignatures, SMALL_ORDER } from './crafted-signatures.js';

const VERIFIERS = {
  libsodium: node.verifyEd25519,
  browser: browser.verifyEd25519,
  // A keyring cannot be made with a key of another length.
  keyring: (publicKey, message, signature) =>
    publicKey.length === 32 && ed25519Keyring([publicKey], new Map()).verify(0, message, signature),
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
