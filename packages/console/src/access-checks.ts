// Whoever gets past this file acts with the console's key. Other users of the machine lack the token, and so do other
// sites in the browser, which the checks of Host and Origin keep out even if the token should leak.
import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { concatBytes, isLoopback, parseJson, sha256, utf8 } from '@strongkv/wire';
import { HttpError } from './http-error.js';
import { CONSOLE_LIMITS } from './limits.js';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy to make markup, the browser itself refuses to treat any string as such.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

export const SAFETY_HEADERS = {
  'content-security-policy': POLICY.join('; '),
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
} as const;

/** Gives what follows the token in the path. Not a cookie, which every other port of this host would be sent too. */
export function authorize({ headers: { host = '', origin }, url = '' }: IncomingMessage, token: string): string {
  // Any port will do, since a tunnel may have another.
  const [, ipv6, name] = /^(?:\[(.*)\]|([^:]*))(?::\d+)?$/.exec(host) ?? [];
  if (!isLoopback(ipv6 ?? name ?? '')) throw new HttpError(403, 'the console answers only to a loopback address');
  if (origin !== undefined && origin !== `http://${host}`)
    throw new HttpError(403, 'the console answers only its own page');
  const [, given = '', path = ''] = /^\/([^/?]*)([^?]*)/.exec(url) ?? [];
  if (!timingSafeEqual(sha256(utf8(given)), sha256(utf8(token)))) {
    throw new HttpError(403, 'the token is missing or old: open the whole address that the command printed');
  }
  return path;
}

export async function readBody(request: IncomingMessage): Promise<unknown> {
  if (!/^application\/json\b/i.test(request.headers['content-type'] ?? '')) {
    throw new HttpError(415, 'a call must be application/json');
  }
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  // The excess is read and dropped, since a browser that is cut off while it sends never sees the refusal.
  for await (const chunk of request) {
    bytes += chunk.length;
    if (bytes <= CONSOLE_LIMITS.bodyBytes) chunks.push(chunk);
  }
  if (bytes > CONSOLE_LIMITS.bodyBytes) throw new HttpError(413, 'that is more than the store takes in one request');
  return parseJson(concatBytes(...chunks), 'the call');
}
