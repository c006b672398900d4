// A key file: one Ed25519 identity, of a client or of a replica.
import * as z from 'zod/mini';
import { createSigner, generateSecretKey, type Signer } from '../crypto/primitives.js';
import { equalBytes, toHex } from '../encoding/bytes.js';
import { checkFormat, hexField, invalidField, parseFields } from './json-file.js';

const FORMAT = 'strongkv-key';
const VERSION = 1;

/** The parsed JSON of a key file. */
export interface KeyFile {
  readonly format: string;
  readonly version: number;
  readonly publicKey: string;
  readonly secretKey: string;
}

const schema = z.strictObject({
  format: z.string(),
  version: z.number(),
  publicKey: hexField(32),
  secretKey: hexField(32),
});

export function generateKeyFile(): KeyFile {
  const secretKey = generateSecretKey();
  const { publicKey } = createSigner(secretKey);
  return { format: FORMAT, version: VERSION, publicKey: toHex(publicKey), secretKey: toHex(secretKey) };
}

/** For deriving further keys. Call `fromKeyFile` first, which checks the file. */
export function secretOfKeyFile(json: unknown, source: string): Uint8Array {
  return parseFields(schema, json, source).secretKey;
}

/** `source` names the file in errors. */
export function fromKeyFile(json: unknown, source: string): Signer {
  checkFormat(json, source, FORMAT, VERSION);
  const { publicKey, secretKey } = parseFields(schema, json, source);
  const signer = createSigner(secretKey);
  if (!equalBytes(signer.publicKey, publicKey)) {
    throw invalidField(source, 'publicKey', 'does not belong to secretKey, so one was altered: use the original file');
  }
  return signer;
}
