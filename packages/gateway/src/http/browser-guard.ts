// A web page can make its visitor's browser send requests to loopback, or into a private network.
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { HttpRequest } from '../net/protocols.js';

const hostOf = (url: string): string => (URL.canParse(url) ? new URL(url).hostname.replace(/^\[|\]$|\.$/g, '') : '');

export class BrowserGuard {
  private readonly names: ReadonlySet<string>;

  /**
   * A page may also point its own name at loopback, and then read what it asks for. `checksHost` is for that case: TLS
   * rules it out, and elsewhere clients may know the gateway by any name.
   */
  constructor(
    private readonly checksHost: boolean,
    ownUrls: readonly string[],
  ) {
    this.names = new Set(['localhost', hostname().toLowerCase(), ...ownUrls.map(hostOf).filter(Boolean)]);
  }

  refusalOf({ headers, httpVersionMajor }: HttpRequest): { status: number; text: string } | undefined {
    if (headers.origin !== undefined) return { status: 403, text: 'A web page may not use the gateway.\n' };
    // Browsers speak HTTP/2 only over TLS, and always send a host.
    if (!this.checksHost || httpVersionMajor > 1 || headers.host === undefined) return undefined;
    const host = hostOf(`http://${headers.host}`);
    if (isIP(host) || this.names.has(host)) return undefined;
    return { status: 421, text: 'The gateway does not go by this host name: give it with --advertise-url.\n' };
  }
}
