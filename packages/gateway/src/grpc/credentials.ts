import { ServerCredentials } from '@grpc/grpc-js';

/** Paths of PEM files. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** Every client with a certificate from one of these authorities is let in. */
  readonly clientCa: string;
}

/** TLS is always mutual. */
export async function credentialsOf(files: TlsFiles | undefined): Promise<ServerCredentials> {
  if (!files) return ServerCredentials.createInsecure();
  // Nothing else here needs the replica's code.
  const { loadOwnCertificate, readCertificates } = await import('#replica');
  const { cert, key } = await loadOwnCertificate({ certFile: files.cert, keyFile: files.key }, undefined);
  const authorities = await readCertificates(files.clientCa, `the clients' authority ${files.clientCa}`);
  const pair = { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) };
  return ServerCredentials.createSsl(Buffer.from(authorities.join('')), [pair], true);
}
