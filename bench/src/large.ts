// `npm run bench:large` builds a large store on three local replicas, and times what an operator waits for.
import { readdir, stat } from 'node:fs/promises';
import { availableParallelism, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { BIN, reportFailure, wholeNumber } from '@strongkv/cli';
import { type Client, connect, type ReplicaUp } from '@strongkv/client';
import { puts, RANDOM_KEY_BYTES, RandomData, runLoad, sdkTarget } from '@strongkv/load';
import { Command } from 'commander';
import { sum } from './statistics.js';
import { freeAddress } from './systems/links.js';
import { describeMemory, type Memory } from './usage.js';
import { type ManagedProcess, Workspace, waitFor } from './workspace.js';

const MIB = 1024 * 1024;
const WRITERS = 4096;
const TIMEOUT_MS = 20 * 60_000;

const { keys, keyBytes, valueBytes } = new Command('npm run bench:large --')
  .option('--keys <n>', 'how many keys', wholeNumber(1), 1_000_000)
  .option('--key-bytes <n>', 'the size of each key', wholeNumber(RANDOM_KEY_BYTES), RANDOM_KEY_BYTES)
  .option('--value-bytes <n>', 'the size of each value', wholeNumber(0, MIB), 256)
  .parse()
  .opts<{ keys: number; keyBytes: number; valueBytes: number }>();

const workspace = new Workspace(tmpdir());
const [original, restored] = [workspace.newDirectory(), workspace.newDirectory()];
const backup = join(workspace.newDirectory(), 'all.backup');

const printRow = (label: string, figure: string | number): void => console.log(`${label.padEnd(52)}${figure}`);
const filesOf = (dir: string): { cluster: string; key: string } => ({
  cluster: join(dir, 'cluster.json'),
  key: join(dir, 'admin.key'),
});
const open = (dir: string): Promise<Client> => connect({ ...filesOf(dir), timeoutMs: TIMEOUT_MS });
const launch = (command: string, ...args: string[]): ManagedProcess =>
  workspace.start(`strongkv ${command}`, [process.execPath, BIN, command, ...args]);
const startReplica = (dir: string, index: number): ManagedProcess =>
  launch('replica', '--data', join(dir, `replica-${index}`), '--supervised');

/** Waits for the process to exit successfully, and returns its peak memory. */
async function finish(child: ManagedProcess): Promise<Memory> {
  if ((await child.ended) !== 'exit status 0') throw await child.failure();
  return child.peakMemory;
}

const stop = (child: ManagedProcess): Promise<Memory> => child.stop().then(() => finish(child));

async function timed<Result>(label: string, work: () => Promise<Result>): Promise<Result> {
  const startMs = performance.now();
  const result = await work();
  printRow(label, `${((performance.now() - startMs) / 1000).toFixed(1)} s`);
  return result;
}

function waitForStatus(
  kv: Client,
  replica: ManagedProcess,
  index: number,
  holds: (status: ReplicaUp) => boolean,
): Promise<ReplicaUp> {
  const check = async (): Promise<ReplicaUp> => {
    const status = (await kv.status()).replicas[index];
    if (status?.up && holds(status)) return status;
    throw new Error(`replica-${index} did not get there`);
  };
  return waitFor([replica], check, TIMEOUT_MS);
}

async function sizeOf(dir: string): Promise<string> {
  const sizes = await Promise.all((await readdir(dir)).map(async (name) => (await stat(join(dir, name))).size));
  return `${Math.round(sum(sizes) / MIB)} MiB`;
}

async function fill(kv: Client): Promise<void> {
  const data = new RandomData(valueBytes, Buffer.alloc(keyBytes - RANDOM_KEY_BYTES, 'k'));
  const { errors } = await runLoad(puts(data), { targets: [sdkTarget(kv)], inFlight: WRITERS, count: keys });
  const [error] = Object.values(errors);
  if (error) throw new Error(`the fill failed: ${error.message}`);
}

async function measure(): Promise<void> {
  const isFull = ({ revision }: ReplicaUp): boolean => revision === keys + 1;
  const hosts = [await freeAddress(), await freeAddress(), await freeAddress()];
  await finish(launch('init', '--dir', original, '--hosts', hosts.join()));
  const [first, second] = [startReplica(original, 0), startReplica(original, 1)];
  const kv = await open(original);
  await timed('fill, with one of three replicas away', () => fill(kv));

  const { cluster, key } = filesOf(original);
  const peaks: Record<string, Memory> = {};
  peaks.backup = await timed('backup', () =>
    finish(launch('backup', backup, '--cluster', cluster, '--key', key, '--timeout', '5m')),
  );
  for (const [index, replica] of [first, second].entries()) {
    await waitForStatus(kv, replica, index, ({ prunedHeight }) => prunedHeight > 0);
  }

  const third = startReplica(original, 2);
  const { transfers } = await timed('start empty, fetch a snapshot, and serve', () =>
    waitForStatus(kv, third, 2, isFull),
  );
  printRow('snapshots fetched', transfers);

  peaks['replica-0, filled and a source'] = await stop(first);
  const restarted = startReplica(original, 0);
  await timed('restart, until it serves', () => waitForStatus(kv, restarted, 0, isFull));
  await kv.close();
  peaks['replica-0, restarted'] = await stop(restarted);
  peaks['replica-1, filled and a source'] = await stop(second);
  peaks['replica-2, after the transfer'] = await stop(third);

  const host = await freeAddress();
  peaks.restore = await timed('restore to one replica', () =>
    finish(launch('restore', backup, '--dir', restored, '--hosts', host)),
  );
  const alone = startReplica(restored, 0);
  const reader = await timed('its first start, until it serves', () => open(restored));
  printRow('keys in the restored store', await reader.count());
  await reader.close();
  peaks['the restored replica'] = await stop(alone);

  for (const part of ['journal', 'state', 'snapshots']) {
    printRow(`disk: ${part}`, await sizeOf(join(original, 'replica-1', part)));
  }
  for (const [name, peak] of Object.entries(peaks)) printRow(`peak memory: ${name}`, describeMemory(peak));
}

printRow('store', `${keys} keys of ${keyBytes} bytes, with values of ${valueBytes}`);
await measure().catch((error: unknown) => process.exit(reportFailure(error)));
printRow('cores, and load average over five minutes', `${availableParallelism()}, ${loadavg()[1]?.toFixed(1)}`);
