export interface Address {
  readonly host: string;
  readonly port: number;
}

const HOST_AND_PORT = /^(?:\[([0-9a-f:.]{2,45})\]|([a-z0-9_](?:[a-z0-9_.-]{0,251}[a-z0-9])?)):(\d{1,5})$/i;

/** Reads `host:port` or `[ipv6]:port`. */
export function parseAddress(text: string): Address | undefined {
  const match = HOST_AND_PORT.exec(text);
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  return host !== undefined && port >= 1 && port <= 65_535 && URL.canParse(`ws://${text}`) ? { host, port } : undefined;
}

/** The part of `parseAddress` that is the same on every platform. */
export function hasAddressShape(text: string): boolean {
  return HOST_AND_PORT.test(text);
}

/** Judges by the spelling alone: no name is looked up. */
export function isLoopback(host: string): boolean {
  return /^(localhost|::1|(::ffff:)?127(\.\d{1,3}){3})$/i.test(host);
}

/** A placeholder for a member whose address another took. Nobody dials port 0, and the epoch makes it unique. */
export function unreachableAddress(epoch: number): string {
  return `nowhere-${epoch}:0`;
}
