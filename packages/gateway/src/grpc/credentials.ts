import type { TlsOptions } from 'node:tls';
import { loadOwnCertificate, readCertificates } from '@strongkv/system';

/** Paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** Every client with a certificate from one of these authorities is let in. */
  readonly clientCa: string;
}

/** TLS is always mutual. */
export async function credentialsOf(files: TlsFiles): Promise<TlsOptions> {
  // Nothing else here needs the replica's code.
  const { cert, key } = await loadOwnCertificate({ certFile: files.cert, keyFile: files.key }, undefined);
  const authorities = await readCertificates(files.clientCa, `the clients' authority ${files.clientCa}`);
  return { cert, key, ca: authorities.join(''), requestCert: true, rejectUnauthorized: true };
}
