// Reads PEM certificates and keys, whatever encoding, line ends and indentation their files were saved with.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { detectEncoding, messageOf, printable, StrongKvError } from '@strongkv/wire';

const MAX_FILE_BYTES = 1024 * 1024;
const PEM_BLOCK = /-----BEGIN ([A-Z0-9 ]{1,40})-----((?:(?!-----)[\s\S])*)(-----END \1-----)?/g;
/** DER starts with a SEQUENCE whose length takes one or two bytes. No text starts like that. */
const isDer = ([tag, length]: Uint8Array): boolean => tag === 0x30 && (length === 0x81 || length === 0x82);

const READ_PROBLEMS: Record<string, string> = {
  ENOENT: 'does not exist: check the path',
  EISDIR: 'is a directory: name the file in it',
  EACCES: 'may not be read by this user: check its owner and permissions',
};

interface PemBlock {
  readonly label: string;
  readonly body: string;
}

export function unusable(source: string, problem: string): StrongKvError {
  return new StrongKvError('INVALID_ARGUMENT', printable(`${source} ${problem}`));
}

/** Returns the certificates in the file's order, and ignores anything else in it, such as a key or comments. */
export async function readCertificates(path: string, source: string): Promise<X509Certificate[]> {
  const blocks = (await readBlocks(path, source)).filter(({ label }) => label === 'CERTIFICATE');
  if (blocks.length === 0) throw unusable(source, 'holds no "BEGIN CERTIFICATE": name the certificate, in PEM');
  return blocks.map((block) => parseBlock(block, source, (pem) => new X509Certificate(pem)));
}

export async function readPrivateKey(path: string, source: string): Promise<KeyObject> {
  const block = (await readBlocks(path, source)).find(({ label }) => label.endsWith('PRIVATE KEY'));
  if (block === undefined) throw unusable(source, 'holds no "BEGIN PRIVATE KEY": name the private key, in PEM');
  if (block.label.startsWith('ENCRYPTED') || block.body.includes('Proc-Type:')) {
    throw unusable(source, 'needs a passphrase: remove that with "openssl pkey -in FILE -out NEW_FILE"');
  }
  return parseBlock(block, source, createPrivateKey);
}

async function readBlocks(path: string, source: string): Promise<PemBlock[]> {
  const bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES })).catch((error: NodeJS.ErrnoException) => {
    throw unusable(source, READ_PROBLEMS[error.code ?? ''] ?? `cannot be read: ${error.message}`);
  });
  if (bytes.length > MAX_FILE_BYTES)
    throw unusable(source, `has over ${MAX_FILE_BYTES} bytes, so it is some other file`);
  if (isDer(bytes)) throw unusable(source, 'is DER or PKCS #12: convert it to PEM with openssl');
  // Decoding is lenient: PEM blocks are ASCII, whatever code page the comments around them are in.
  const text = new TextDecoder(detectEncoding(bytes, source)).decode(bytes);
  return [...text.matchAll(PEM_BLOCK)].map(([, label = '', body = '', end]) => {
    if (end === undefined) throw unusable(source, `is cut short, with no "END ${label}": copy it again`);
    return { label, body };
  });
}

/** OpenSSL is strict about line ends and indentation, so the block is reformatted before it is parsed. */
function parseBlock<Value>({ label, body }: PemBlock, source: string, parse: (pem: string) => Value): Value {
  const lines = body.replace(/\s/g, '').match(/.{1,64}/g) ?? [];
  try {
    return parse([`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`, ''].join('\n'));
  } catch (error) {
    throw unusable(source, `has a damaged ${label} (${messageOf(error)}): copy it again`);
  }
}
