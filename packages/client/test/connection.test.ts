// Connecting, outages and closing, on real replicas.
import { execFile } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { connect } from '@strongkv/client';
import { toClusterFile } from '@strongkv/wire';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { LiveCluster, PATIENTLY } from './support/live-cluster.js';
import { Members } from './support/members.js';

let live: LiveCluster;

beforeAll(async () => {
  live = await LiveCluster.start(3);
});
afterAll(() => live.stop());

test('the cluster and the key may be files as Windows saves them, or JSON text', async () => {
  const cluster = join(live.directory, 'cluster.json');
  await writeFile(cluster, `\uFEFF${JSON.stringify(live.file, null, 2).replaceAll('\n', '\r\n')}\r\n`, 'utf16le');
  const kv = await live.connect({ cluster, key: JSON.stringify(live.members.admin) });
  expect(kv.publicKey).toBe(live.members.admin.publicKey);
});

test('they may be in base64 as CI systems hold them, or file URLs', async () => {
  const path = join(live.directory, 'a key.json');
  const text = JSON.stringify(live.members.admin, null, 2);
  await writeFile(path, text);
  const cluster = btoa(JSON.stringify(live.file));
  const encoded = [
    `${btoa(text).replace(/.{76}/g, '$&\r\n')}\n`,
    Buffer.from(`\uFEFF${text}`, 'utf16le').toString('base64url'),
  ];
  for (const key of [...encoded, pathToFileURL(path), pathToFileURL(path).href]) {
    expect((await live.connect({ cluster, key })).publicKey).toBe(live.members.admin.publicKey);
  }
});

test('if they are left out, they come from the variables', async () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('STRONGKV_CLUSTER', JSON.stringify(live.file));
  vi.stubEnv('STRONGKV_KEY', btoa(JSON.stringify(live.members.admin)));
  const kv = await connect();
  await kv.close();
  expect(kv.publicKey).toBe(live.members.admin.publicKey);
});

test('a wrong file is named, and a secret is never quoted', async () => {
  const missing = join(live.directory, 'missing.json');
  await expect(live.connect({ cluster: missing })).rejects.toThrow(`the cluster file ${missing} does not exist`);
  await expect(live.connect({ key: live.directory })).rejects.toThrow('is a directory');
  await expect(live.connect({ key: undefined })).rejects.toThrow('key must be the path of a key file');
  await expect(live.connect({ key: JSON.stringify(live.file) })).rejects.toThrow('this is a "strongkv-cluster" file');
  const { secretKey } = live.members.admin;
  const json = JSON.stringify(live.members.admin);
  const encoded = btoa(json);
  const damaged = [encoded.slice(0, -8), encoded.slice(1), `"${encoded}"`, btoa(encoded), btoa(secretKey)];
  for (const given of [secretKey, `'${json}'`, `{${secretKey}`, ...damaged]) {
    for (const name of ['key', 'cluster']) {
      const { code, message } = await live.connect({ [name]: given }).catch((error) => error);
      expect([code, message.includes(secretKey), message.includes(given.slice(-50, -20))]).toEqual([
        'INVALID_ARGUMENT',
        false,
        false,
      ]);
    }
  }
});

test("another cluster's file is UNAUTHENTICATED", async () => {
  const ports = live.members.cluster.members.map(({ address }) => Number(address.split(':')[1]));
  await expect(live.connect({ cluster: toClusterFile(new Members(ports).cluster) })).rejects.toMatchObject({
    code: 'UNAUTHENTICATED',
    message: expect.stringContaining('belongs to another cluster'),
  });
});

test('calls share one listener on a signal, and an abort before they leave changes nothing', async () => {
  const kv = await live.connect();
  const controller = new AbortController();
  const calls = Array.from({ length: 50 }, () => kv.put('aborted', '', { signal: controller.signal }));
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort('enough');
  calls.push(kv.put('aborted', '', { signal: controller.signal }));
  const expected = { status: 'rejected', reason: { code: 'UNAVAILABLE', reason: 'aborted', cause: 'enough' } };
  expect(await Promise.allSettled(calls)).toMatchObject(calls.map(() => expected));
  expect(await kv.get('aborted')).toBeUndefined();
});

test('a process lives for its calls, and ends by itself after close', async () => {
  const script = `
    import { connect } from 'strongkv';
    const kv = await connect({ cluster: process.env.CLUSTER, key: process.env.KEY, timeoutMs: 600_000 });
    await kv.lease({ ttlMs: 600_000, keepAlive: true });
    const pending = [kv.get('k'), kv.status()].map((call) => call.catch((error) => error.reason));
    await kv.close();
    console.log(...(await Promise.all(pending)), await kv.put('k', '').catch((error) => error.code));`;
  const env = { ...process.env, CLUSTER: JSON.stringify(live.file), KEY: JSON.stringify(live.members.admin) };
  const options = { env, cwd: new URL('../../..', import.meta.url), timeout: 100_000 };
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], options);
  expect(stdout).toBe('closed closed UNAVAILABLE\n');
});

test('through an outage: status works, a lease is reported lost, and calls go on afterwards', async () => {
  const kv = await live.connect();
  const healthy = { hasQuorum: true, epoch: 0, sender: expect.stringMatching(/^replica-\d$/) };
  await vi.waitFor(async () => expect(await kv.status()).toMatchObject(healthy), PATIENTLY);
  await live.stopReplica(0);
  await kv.put('outage', 'one down');
  expect((await kv.get('outage'))?.text()).toBe('one down');
  const lease = await kv.lease({ ttlMs: 4000, keepAlive: true });
  const lost = once(lease.signal, 'abort');
  await live.stopReplica(1);
  await lost;

  const noQuorum = { code: 'UNAVAILABLE', message: expect.stringMatching(/replica-0 .*replica-1 /) };
  await expect(kv.put('outage', 'two down', { timeoutMs: 50 })).rejects.toMatchObject(noQuorum);
  await expect(live.connect({ timeoutMs: 200 })).rejects.toMatchObject(noQuorum);
  const down = { up: false, problem: expect.stringContaining('refused'), height: null };
  expect(await (await live.connect({ waitForQuorum: false })).status()).toMatchObject({
    hasQuorum: false,
    sender: null,
    replicas: [down, down, { id: 'replica-2', up: true, digest: expect.stringMatching(/^[0-9a-f]{64}$/) }],
  });

  const waiting = kv.put('outage', 'back', { previous: true });
  await live.startReplica(1);
  expect((await waiting).previous?.text()).toBe('one down');
});
