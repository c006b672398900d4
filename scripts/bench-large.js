// Builds a large store on three local replicas, and times what an operator waits for. See docs/storage.md.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readdir, rm, stat } from 'node:fs/promises';
import { createServer } from 'node:net';
import { availableParallelism, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { connect } from 'strongkv';

const MIB = 1024 * 1024;
const WRITERS = 4096;
const PATIENCE_MS = 20 * 60_000;
const BIN = fileURLToPath(new URL('../bin/strongkv.js', import.meta.url));
const PEAK_MEMORY = new URL('peak-memory.js', import.meta.url).href;

const option = (value) => ({ type: 'string', default: `${value}` });
const options = { keys: option(1_000_000), 'key-bytes': option(16), 'value-bytes': option(256) };
const { values } = parseArgs({ options });
const [keys, keyBytes, valueBytes] = Object.keys(options).map((name) => Number(values[name]));
if (![keys, keyBytes, valueBytes].every(Number.isSafeInteger) || keys < 1 || keyBytes < 16 || valueBytes < 0) {
  throw new Error('give whole numbers: --keys from 1, --key-bytes from 16, and --value-bytes from 0');
}

const dir = await mkdtemp(join(tmpdir(), 'strongkv-bench-'));
const running = new Set();
const say = (label, figure) => console.log(`${label.padEnd(52)}${figure}`);

/** `ended` gives its peak memory in MiB. */
function launch(...args) {
  const stdio = ['ignore', 'ignore', 'pipe', ...(args.includes('--supervised') ? ['ipc'] : [])];
  const child = spawn(process.execPath, ['--import', PEAK_MEMORY, BIN, ...args], { cwd: dir, stdio });
  let errors = '';
  child.stderr.on('data', (text) => (errors += text));
  const ended = once(child, 'close').then(([status]) => {
    running.delete(launched);
    if (status !== 0) throw new Error(`strongkv ${args.join(' ')} failed: ${errors}`);
    return Math.round(Number(/peak KiB (\d+)/.exec(errors)[1]) / 1024);
  });
  const stop = () => {
    child.kill();
    return ended;
  };
  const launched = { ended, stop };
  running.add(launched);
  return launched;
}

const startReplica = (cluster, index) => launch('replica', '--data', `${cluster}/replica-${index}`, '--supervised');
const open = (cluster) =>
  connect({
    cluster: join(dir, cluster, 'cluster.json'),
    key: join(dir, cluster, 'admin.key'),
    timeoutMs: PATIENCE_MS,
  });

async function timed(label, work) {
  const startMs = performance.now();
  const result = await work();
  say(label, `${((performance.now() - startMs) / 1000).toFixed(1)} s`);
  return result;
}

async function until(kv, index, holds) {
  for (const endMs = performance.now() + PATIENCE_MS; performance.now() < endMs; await sleep(50)) {
    const status = (await kv.status()).replicas[index];
    if (status.up && holds(status)) return status;
  }
  throw new Error(`replica-${index} did not get there within ${PATIENCE_MS} ms`);
}

async function freeAddresses(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const addresses = servers.map((server) => `127.0.0.1:${server.address().port}`);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return addresses.join();
}

async function sizeOf(path) {
  const names = await readdir(join(dir, path));
  const sizes = await Promise.all(names.map(async (name) => (await stat(join(dir, path, name))).size));
  return `${Math.round(sizes.reduce((sum, size) => sum + size, 0) / MIB)} MiB`;
}

async function fill(kv) {
  let next = 0;
  // Multiplying by an odd number scatters the keys, and repeats none.
  const keyOf = (index) => (Math.imul(index, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0').padEnd(keyBytes, 'k');
  const write = async () => {
    while (next < keys) await kv.put(keyOf(next++), randomBytes(valueBytes));
  };
  await Promise.all(Array.from({ length: WRITERS }, write));
}

async function measure() {
  const isFull = ({ revision }) => revision === keys + 1;
  await launch('init', '--dir', 'c', '--hosts', await freeAddresses(3)).ended;
  const replicas = [0, 1].map((index) => startReplica('c', index));
  const kv = await open('c');
  await timed('fill, with one of three replicas away', () => fill(kv));

  const client = ['--cluster', 'c/cluster.json', '--key', 'c/admin.key', '--timeout', '5m'];
  const peaks = { backup: await timed('backup', () => launch('backup', 'all.backup', ...client).ended) };
  for (const index of [0, 1]) await until(kv, index, ({ prunedHeight }) => prunedHeight > 0);

  replicas.push(startReplica('c', 2));
  const { transfers } = await timed('start empty, fetch a snapshot, and serve', () => until(kv, 2, isFull));
  say('snapshots fetched', transfers);

  peaks['replica-0, filled and a source'] = await replicas[0].stop();
  replicas[0] = startReplica('c', 0);
  await timed('restart, until it serves', () => until(kv, 0, isFull));
  await kv.close();
  const names = ['replica-0, restarted', 'replica-1, filled and a source', 'replica-2, after the transfer'];
  for (const [index, name] of names.entries()) peaks[name] = await replicas[index].stop();

  const restore = ['restore', 'all.backup', '--dir', 'r', '--hosts', await freeAddresses(1)];
  peaks.restore = await timed('restore to one replica', () => launch(...restore).ended);
  const restored = startReplica('r', 0);
  const reader = await timed('its first start, until it serves', () => open('r'));
  say('keys in the restored store', await reader.count());
  await reader.close();
  peaks['the restored replica'] = await restored.stop();

  for (const part of ['journal', 'state', 'snapshots']) say(`disk: ${part}`, await sizeOf(`c/replica-1/${part}`));
  for (const [name, peak] of Object.entries(peaks)) say(`peak memory: ${name}`, `${peak} MiB`);
}

try {
  say('store', `${keys} keys of ${keyBytes} bytes, with values of ${valueBytes}`);
  await measure();
  say('cores, and load average over five minutes', `${availableParallelism()}, ${loadavg()[1].toFixed(1)}`);
} finally {
  await Promise.allSettled([...running].map((each) => each.stop()));
  await rm(dir, { recursive: true, force: true });
}
