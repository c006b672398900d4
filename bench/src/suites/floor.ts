// What the parts of a write cost on this machine, each alone.
import { once } from 'node:events';
import { connect } from 'node:net';
import { fileURLToPath } from 'node:url';
import { rounded, table } from '@strongkv/cli';
import { RandomData } from '@strongkv/load';
import { createSigner, generateSecretKey, randomBytes, sha256, verifyEd25519 } from '@strongkv/wire';
import { Level } from 'level';
import type { Context, Suite } from '../context.js';
import { median } from '../statistics.js';
import { freeAddress } from '../systems/links.js';
import { VALUE_BYTES } from '../trial.js';
import { waitFor } from '../workspace.js';

const ECHO = fileURLToPath(new URL('../echo-server.js', import.meta.url));
const DURATION_MS = 1000;
/** A short step is timed in batches of this size, or the cost of reading the clock would show. */
const REPEATS = 16;

export const floor: Suite = {
  name: 'floor',
  about: 'the median time of a signature, a hash, a synced write and a round trip',
  async run(context) {
    const durationMs = Math.min(DURATION_MS, context.options.duration ?? DURATION_MS);
    const signer = createSigner(generateSecretKey());
    const [small, large] = [randomBytes(VALUE_BYTES), randomBytes(1024 * 1024)];
    const signature = signer.sign(small);
    const timeShort = async (step: () => unknown): Promise<number> =>
      (await time(() => Array.from({ length: REPEATS }, step), durationMs)) / REPEATS;
    const microseconds = {
      'Ed25519, sign 256 B': await timeShort(() => signer.sign(small)),
      'Ed25519, verify 256 B': await timeShort(() => verifyEd25519(signer.publicKey, small, signature)),
      'SHA-256 of 256 B': await timeShort(() => sha256(small)),
      'SHA-256 of 1 MiB': await time(() => sha256(large), durationMs),
      'LevelDB, a synced put of 256 B': await timeSyncedPut(context, durationMs),
      'TCP on loopback, to another process and back': await timeRoundTrip(context, durationMs),
    };
    const rows = Object.entries(microseconds).map(([step, us]) => [step, `${rounded(us)} µs`]);
    return { json: { microseconds }, lines: table(rows) };
  },
};

/** The median, in microseconds. */
async function time(step: () => unknown, durationMs: number): Promise<number> {
  const samples: number[] = [];
  const endMs = performance.now() + durationMs;
  do {
    const startMs = performance.now();
    await step();
    samples.push(1000 * (performance.now() - startMs));
  } while (performance.now() < endMs);
  return median(samples);
}

async function timeSyncedPut({ workspace }: Context, durationMs: number): Promise<number> {
  const db = new Level<Uint8Array, Uint8Array>(workspace.newDirectory(), {
    keyEncoding: 'view',
    valueEncoding: 'view',
  });
  const data = new RandomData(VALUE_BYTES);
  await db.open();
  const put = (): Promise<void> => {
    const { key, value } = data.newPair();
    return db.put(key, value, { sync: true });
  };
  return time(put, durationMs).finally(() => db.close());
}

async function timeRoundTrip({ workspace }: Context, durationMs: number): Promise<number> {
  const address = await freeAddress();
  const [host, port] = address.split(':');
  const echo = workspace.start('echo', [process.execPath, ECHO, address]);
  const socket = await waitFor([echo], async () => {
    const dialled = connect({ host, port: Number(port), noDelay: true });
    await once(dialled, 'connect');
    return dialled;
  });
  const microseconds = await time(() => {
    socket.write('.');
    return once(socket, 'data');
  }, durationMs);
  socket.destroy();
  await echo.kill();
  return microseconds;
}
