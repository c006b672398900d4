import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { get, type RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import type { TLSSocket } from 'node:tls';

/** Checks the certificate only if `options` names an authority, as a kubelet's probe does not. */
export async function probe(url: string, options: RequestOptions = {}) {
  const request = get(url, { agent: false, rejectUnauthorized: 'ca' in options, ...options });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const { serialNumber } = (response.socket as TLSSocket).getPeerCertificate();
  return { status: response.statusCode, body: await text(response), serialNumber };
}
