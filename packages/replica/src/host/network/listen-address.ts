// Where a replica may listen, and why it cannot.
import { lookup } from 'node:dns/promises';
import { type Address, isLoopback, messageOf, StrongKvError } from '@strongkv/wire';

const UNKNOWN_HOST = 'that host name is unknown here; make it known, or give --listen';

const REMEDIES: Record<string, string> = {
  EADDRINUSE: 'the port is in use; stop what uses it, or make the cluster with other ports',
  EADDRNOTAVAIL: 'that is not an address of this machine; run the replica on its own host, or give --listen',
  EACCES: 'permission denied; use a port above 1023',
  ENOTFOUND: UNKNOWN_HOST,
  EAI_AGAIN: UNKNOWN_HOST,
};

export function listenError({ host, port }: Address, error: unknown): StrongKvError {
  const remedy = REMEDIES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
  return new StrongKvError('UNAVAILABLE', `cannot listen on ${host}:${port}: ${remedy}`, { cause: error });
}

/** For a replica without TLS. Gives the IP address that was checked, so that a name is not looked up twice. */
export async function requireLoopback({ host, port }: Address): Promise<Address> {
  const found = await lookup(host).catch((error: unknown) => {
    throw listenError({ host, port }, error);
  });
  if (isLoopback(found.address)) return { host: found.address, port };
  const problem = `${host}:${port} is beyond loopback, and this cluster does not use TLS`;
  const remedy =
    'make it with "strongkv init --tls", or give --allow-plaintext if the network may see and alter the data';
  throw new StrongKvError('INVALID_ARGUMENT', `${problem}: ${remedy}`, { reason: 'plaintext' });
}
