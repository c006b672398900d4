// Makes test/fixtures/VERSION with the built code. test/project/compatibility.test.ts says what the files must hold.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { connect } from 'strongkv';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const BIN = join(ROOT, 'bin/strongkv.js');
const YEAR_MS = 365 * 24 * 3600 * 1000;
/** The replica runs in the past, so that the files are years old from the day they are made. */
const EARLY_CLOCK = `data:text/javascript,const { now } = Date; Date.now = () => now() - ${5 * YEAR_MS};`;
/** LevelDB makes these anew, and its diary may name paths. */
const LEFT_OUT = ['LOCK', 'LOG', 'LOG.old'];

const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const target = join(ROOT, 'test/fixtures', version);
if (existsSync(target)) {
  console.error(`${target} exists: raise the version, or delete the folder if that version was never released`);
  process.exit(1);
}

const scratch = mkdtempSync(join(tmpdir(), 'strongkv-fixtures-'));
const made = join(scratch, 'made');
const env = { ...process.env, STRONGKV_CLUSTER: 'cluster.json', STRONGKV_KEY: 'test-only-admin.key' };

function strongkv(line, input = '') {
  return execFileSync(process.execPath, [BIN, ...line.split(' ')], { cwd: made, env, input, encoding: 'utf8' }).trim();
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** For longer than the command line's durations go. */
async function lastingLease() {
  const kv = await connect({ cluster: join(made, env.STRONGKV_CLUSTER), key: join(made, env.STRONGKV_KEY) });
  const { id } = await kv.lease({ ttlMs: 200 * YEAR_MS }).finally(() => kv.close());
  return id;
}

async function fill() {
  strongkv('put greeting hello');
  strongkv('put greeting goodbye');
  strongkv('put deleted once');
  strongkv('del deleted');
  strongkv('put bytes', Uint8Array.of(0, 255, 13, 10));
  strongkv(`put leased lasting --lease ${await lastingLease()}`);
  strongkv(`put expired brief --lease ${strongkv('lease grant 1h')}`);
  strongkv(`access grant ${strongkv('keygen test-only-app.key')} --role write --prefix app/`);
  strongkv('member set --delta-ms 150');
  strongkv('put app/colour blue --key test-only-app.key --receipt receipt.json');
  strongkv('export export.jsonl');
  strongkv('backup store.backup');
  // The snapshot lacks this one, so only the log has it.
  strongkv('put late after-the-backup');
}

try {
  mkdirSync(made);
  strongkv(`init --dir . --replicas 1 --base-port ${await freePort()}`);
  renameSync(join(made, 'admin.key'), join(made, 'test-only-admin.key'));
  renameSync(join(made, 'replica-0'), join(made, 'test-only-replica'));
  const args = ['--import', EARLY_CLOCK, BIN, 'replica', '--data', 'test-only-replica'];
  const replica = spawn(process.execPath, args, { cwd: made, stdio: ['ignore', 'ignore', 'inherit'] });
  const ended = once(replica, 'exit');
  try {
    await fill();
  } finally {
    replica.kill();
    await ended;
  }
  cpSync(made, target, { recursive: true, filter: (path) => !LEFT_OUT.includes(basename(path)) });
  console.log(`Made ${target}`);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
