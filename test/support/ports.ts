// Free ports for processes that a test starts later, without races between test files.
import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';
import { defer } from './cleanup.js';

/** Below the ports that systems hand to outgoing connections, which could take one while a replica restarts. */
const FIRST_PORT = 20_000;
const BLOCKS = 700;
const BLOCK_PORTS = 16;

function listenOn(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', () => resolve(undefined)).listen(port, '127.0.0.1', () => resolve(server));
  });
}

const close = (server: Server): Promise<unknown> => new Promise((resolve) => server.close(resolve));

export async function isFree(port: number): Promise<boolean> {
  const server = await listenOn(port);
  if (server) await close(server);
  return server !== undefined;
}

/** Holds a port until the test ends, or until the function that it gives is called. */
export async function occupy(port: number): Promise<(() => Promise<unknown>) | undefined> {
  const server = await listenOn(port);
  if (server === undefined) return undefined;
  defer(() => close(server));
  return () => close(server);
}

/** Gives the first of 15 free ports in a row. The port before them stays occupied, as the lock on the block. */
export async function reservePorts(): Promise<number> {
  for (let attempt = 0; attempt < BLOCKS; attempt++) {
    const lock = FIRST_PORT + BLOCK_PORTS * randomInt(BLOCKS);
    if (!(await occupy(lock))) continue;
    const free = await Promise.all(Array.from({ length: BLOCK_PORTS - 1 }, (_, index) => isFree(lock + 1 + index)));
    if (free.every(Boolean)) return lock + 1;
  }
  throw new Error('found no block of free ports');
}
