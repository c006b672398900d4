// Loads a TLS certificate that the operator supplies. Peers do not check it, so mistakes in it are caught here, before
// a browser runs into them.
import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import { messageOf } from '@strongkv/wire';
import { readCertificates, readPrivateKey, unusable } from './pem.js';

export interface CertificateFiles {
  readonly certFile: string;
  readonly keyFile: string;
}

/** Both are in PEM. `cert` holds the replica's certificate, followed by its issuers. */
export interface Credentials {
  readonly cert: string;
  readonly key: string;
}

/** `host` is the one in the replica's address, if it has one. */
export async function loadOwnCertificate(
  { certFile, keyFile }: CertificateFiles,
  host: string | undefined,
): Promise<Credentials> {
  const source = `the TLS certificate ${certFile}`;
  const certificates = await readCertificates(certFile, source);
  const key = await readPrivateKey(keyFile, `the TLS key ${keyFile}`);
  const own = certificates.find((certificate) => certificate.checkPrivateKey(key));
  if (own === undefined) throw unusable(source, `is not for the key ${keyFile}: use the two that were made together`);
  const problem = datesProblem(own) ?? (host === undefined ? undefined : hostProblem(own, host));
  if (problem) throw unusable(source, problem);

  const chain = [own, ...certificates.filter((certificate) => certificate !== own)];
  const credentials = { cert: chain.join(''), key: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
  try {
    createSecureContext(credentials);
  } catch (error) {
    throw unusable(source, `is refused by OpenSSL (${messageOf(error)}): have another issued`);
  }
  return credentials;
}

function datesProblem({ validFrom, validTo }: X509Certificate): string | undefined {
  const [from, to, now] = [new Date(validFrom), new Date(validTo), new Date()];
  if (now > to) return `expired on ${to.toISOString()}: renew it`;
  return now < from ? `is not valid before ${from.toISOString()}: check this machine's clock` : undefined;
}

function hostProblem(certificate: X509Certificate, host: string): string | undefined {
  if (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host.replace(/\.$/, ''))) return undefined;
  const names = certificate.subjectAltName ?? certificate.subject?.replaceAll('\n', ', ') ?? 'no name';
  return `is for ${names}, but this replica's host is ${host}: have one issued with that among its alternative names`;
}
