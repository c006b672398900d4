// Mutual TLS. The files are checked first, since gRPC and OpenSSL do not say which of them is wrong.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { ServerCredentials } from '@grpc/grpc-js';
import { decodeText, messageOf, StrongKvError } from '#wire';

/** Paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** Every client with a certificate from one of these authorities is let in. */
  readonly clientCa: string;
}

const CERTIFICATE = 'a certificate in PEM form: it must have a line "-----BEGIN CERTIFICATE-----"';
const PRIVATE_KEY = 'a private key in PEM form without a passphrase: "openssl pkey" makes it one';

export async function credentialsOf(files: TlsFiles | undefined): Promise<ServerCredentials> {
  if (!files) return ServerCredentials.createInsecure();
  const cert = await readPem(files.cert, CERTIFICATE, (pem) => new X509Certificate(pem));
  const key = await readPem(files.key, PRIVATE_KEY, (pem) => createPrivateKey({ key: pem, passphrase: '' }));
  const clientCa = await readPem(files.clientCa, CERTIFICATE, (pem) => new X509Certificate(pem));
  if (!cert.parsed.checkPrivateKey(key.parsed)) {
    throw invalid(`${files.key} is not the key of the first certificate in ${files.cert}: give a pair that matches`);
  }
  return ServerCredentials.createSsl(clientCa.pem, [{ cert_chain: cert.pem, private_key: key.pem }], true);
}

async function readPem<Parsed>(
  path: string,
  expected: string,
  parse: (pem: Buffer) => Parsed,
): Promise<{ pem: Buffer; parsed: Parsed }> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw invalid(`cannot read ${path}: ${messageOf(error)}`);
  });
  // OpenSSL stumbles over indented and blank lines, which pasting leaves behind.
  const lines = decodeText(bytes, path).split(/[\r\n]/);
  const pem = Buffer.from(lines.flatMap((line) => (line.trim() ? `${line.trim()}\n` : [])).join(''));
  try {
    return { pem, parsed: parse(pem) };
  } catch {
    throw invalid(`${path} is not ${expected}`);
  }
}

function invalid(message: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', message);
}
