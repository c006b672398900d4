// TLS encrypts a link, and the handshake inside it authenticates the two ends. This file ties them together: both ends
// sign a value that only their TLS session has. A man in the middle has two sessions with two values, so he cannot
// relay the handshake. docs/security.md has the argument.

export const TLS_VERSION = 'TLSv1.3';

/**
 * Options for Node's TLS client. The certificate is not checked, because the bound handshake proves more: that the
 * other end of this very session holds the member's key. The empty `ca` list avoids loading the authorities.
 */
export function tlsDialOptions(): { minVersion: typeof TLS_VERSION; rejectUnauthorized: false; ca: never[] } {
  return { minVersion: TLS_VERSION, rejectUnauthorized: false, ca: [] };
}

interface TlsSession {
  exportKeyingMaterial(length: number, label: string, context: Uint8Array): Uint8Array;
}

/** The `tls-exporter` channel binding of RFC 9266. Undefined for a socket without TLS. */
export function bindingOf(socket: object): Uint8Array | undefined {
  if (!('exportKeyingMaterial' in socket)) return undefined;
  return (socket as TlsSession).exportKeyingMaterial(32, 'EXPORTER-Channel-Binding', new Uint8Array(0));
}
