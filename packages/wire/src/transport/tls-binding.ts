// TLS hides a link, and the handshake inside it says who is at each end. This file joins the two: both ends sign a
// value that only they share, so a man in the middle, who has two sessions with two values, cannot pass the handshake
// on. docs/security.md has the argument.

export const TLS_VERSION = 'TLSv1.3';

/**
 * For Node's TLS client. It asks no authority about the certificate, because the bound handshake proves more: that the
 * other end of this very session holds the member's key. The empty list spares it from loading the authorities.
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
