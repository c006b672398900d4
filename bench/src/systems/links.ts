// Addresses on loopback, behind delaying proxies if wanted.
import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { ProxyNetwork } from '@strongkv/chaos';

const LOOPBACK = '127.0.0.1';
/** These are below the ephemeral ports, which an outgoing connection could take before the server listens. */
const PORTS = { first: 10_000, count: 10_000 };
let cursor = randomInt(PORTS.count);

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false));
    server.listen(port, LOOPBACK, () => server.close(() => resolve(true)));
  });
}

async function freePort(): Promise<number> {
  for (let tries = 0; tries < PORTS.count; tries++) {
    const port = PORTS.first + (cursor++ % PORTS.count);
    if (await isFree(port)) return port;
  }
  throw new Error(`found no free port on ${LOOPBACK}`);
}

export async function freeAddress(): Promise<string> {
  return `${LOOPBACK}:${await freePort()}`;
}

export interface Endpoint {
  readonly listen: string;
  readonly dial: string;
}

export class LoopbackLinks {
  private readonly network = new ProxyNetwork();

  constructor(private readonly delayMs = 0) {}

  async add(): Promise<Endpoint> {
    const port = await freePort();
    const listen = `${LOOPBACK}:${port}`;
    if (this.delayMs === 0) return { listen, dial: listen };
    const { network, delayMs } = this;
    network.ports.set(network.addresses.length, port);
    await network.addReplica();
    const everyone = [...network.ports.keys(), 'clients' as const];
    network.impair({ from: everyone, to: everyone, effect: { delayMs } });
    return { listen, dial: network.addresses.at(-1) ?? listen };
  }

  close(): Promise<void> {
    return this.network.close();
  }
}
