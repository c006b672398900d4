// The console's server, without a browser.
import { readFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import { type ConsoleOptions, startConsole } from '@strongkv/console';
import { LIMITS } from '@strongkv/wire';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { callConsole, hex } from '../support/console.js';
import { portsReleased } from '../support/dev.js';
import { expectError } from '../support/expectations.js';
import { occupy, reservePorts } from '../support/ports.js';
import { eventually, launchStrongkv } from '../support/processes.js';

let cluster: TestCluster;
let kv: StoreClient;
let url: string;

async function serve(options: Partial<ConsoleOptions> = {}): Promise<string> {
  const files = { clusterFile: cluster.clusterFile, keyFile: cluster.adminKeyFile };
  const running = await startConsole({ ...files, timeoutMs: PATIENCE_MS, ...options });
  defer(() => running.stop());
  return running.url;
}

const call = (name: string, fields?: object) => callConsole(url, name, fields);

beforeAll(async () => {
  cluster = await TestCluster.create({ replicas: 3 });
  // With one down, every read goes through the log, so a probe of the console's would show as a block.
  await cluster.start(0, 1);
  kv = await cluster.connect();
  url = await serve();
});

it('is connected only while a page calls, and ends its load then', async () => {
  const clients = async (): Promise<number> => {
    const metrics = await (await fetch(`http://${cluster.member(0).address}/metrics`)).text();
    return Number(/^strongkv_client_connections\S* (\d+)/m.exec(metrics)[1]);
  };
  const idle = await serve({ idleMs: 1000, supervisor: { processes: [] } });
  expect(await clients()).toBe(1);
  await eventually(async () => {
    await callConsole(idle, 'load', { level: 'light' });
    expect(await kv.count({ prefix: 'strongkv/load/' })).toBe(1);
    expect(await clients()).toBeGreaterThan(1);
  });
  await eventually(async () => expect(await clients()).toBe(1));
  expect((await callConsole(idle, 'live')).dev.load).toEqual({ level: 'off', checked: 0, wrong: 0 });
});

describe('the guard', () => {
  const statusOf = (address: string, headers: Record<string, string>, body?: string): Promise<number> =>
    new Promise((resolve, reject) => {
      const method = body === undefined ? 'GET' : 'POST';
      request(address, { method, headers }, (response) => resolve(response.resume().statusCode))
        .on('error', reject)
        .end(body);
    });
  const JSON_TYPE = { 'content-type': 'application/json' };

  it('wants the token for the page, its files and its calls', async () => {
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{32}\/$/);
    const { origin } = new URL(url);
    for (const base of [`${origin}/`, `${url.slice(0, -2)}/`, origin + new URL(await serve()).pathname]) {
      expect([await statusOf(base, {}), await statusOf(`${base}main.js`, {})]).toEqual([403, 403]);
      expect(await statusOf(`${base}api/live`, JSON_TYPE, '{}')).toBe(403);
    }
    expect((await fetch(url.slice(0, -1))).url).toBe(url);
  });

  it.each([
    [{ host: 'rebound.example' }, 403],
    [{ host: '127.0.0.1.example:80' }, 403],
    [{ host: 'localhost:1234' }, 200],
    [{ host: '[::1]:1234', origin: 'http://[::1]:1234' }, 200],
    [{ origin: 'http://other.example' }, 403],
    [{ origin: 'http://127.0.0.1:1' }, 403],
    [{ origin: 'null' }, 403],
    [{ 'content-type': 'text/plain' }, 415],
  ])('answers %j with %i', async (headers, status) => {
    expect(await statusOf(`${url}api/get`, { ...JSON_TYPE, ...headers }, '{"key":"61"}')).toBe(status);
  });

  it('sets a policy that allows nothing inline or foreign, and never sends the key', async () => {
    const responses = await Promise.all(['', 'main.js', 'main.css', 'icon.svg'].map((name) => fetch(url + name)));
    for (const { status, headers } of responses) {
      expect(status).toBe(200);
      expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'(; [a-z-]+ '(self|none|script)')+$/);
    }
    const sent = [...(await Promise.all(responses.map((each) => each.text()))), JSON.stringify(await call('live'))];
    expect(sent.join()).not.toContain(JSON.parse(readFileSync(cluster.adminKeyFile, 'utf8')).secretKey);
  });

  it.each([
    ['get', { key: 'abc' }, /400 .*key must be pairs of hexadecimal/],
    ['get', { key: '' }, /400 .*key/],
    ['put', { key: '61', value: '' }, /400 .*modRevision is missing/],
    ['put', { key: '61', modRevision: 0, value: '00'.repeat(2 * LIMITS.requestBytes) }, /413 /],
    ['live', [], /400 .*must be an object/],
    ['constructor', {}, /404 /],
    ['control', { id: 'replica-0', action: 'kill' }, /404 /],
    ['load', { level: 'heavy' }, /404 /],
  ])('refuses a bad call of %s', async (name, fields, refusal) => {
    await expect(call(name, fields)).rejects.toThrow(refusal);
  });
});

describe('keys', () => {
  it('are listed in pages, within their prefix', async () => {
    const keys = Array.from({ length: 60 }, (_, index) => `page/${index + 10}`);
    await Promise.all([...keys, 'pagf'].map((key) => kv.put(key, 'é'.repeat(100).padStart(101))));
    const first = await call('list', { prefix: hex('page/') });
    const second = await call('list', { prefix: hex('page/'), after: first.rows.at(-1).id });
    expect([...first.rows, ...second.rows].map(({ key }) => key.text)).toEqual(keys);
    expect([first.hasMore, second.hasMore]).toEqual([true, false]);
    expect(first.rows[0].value).toEqual({ text: ` ${'é'.repeat(59)}…`, isBinary: false, size: 201 });
    expect((await call('list', { prefix: '', after: hex('page/69') })).rows[0].key.text).toBe('pagf');
  });

  it('are changed only from the revision that was seen, and keep their lease', async () => {
    const [key, lease] = [hex('edited'), await kv.lease({ ttlMs: 3_600_000 })];
    const { revision } = await kv.put('edited', 'a', { lease });
    for (const modRevision of [0, revision - 1]) {
      expect(await call('put', { key, modRevision, value: '62' })).toEqual({ revision: null });
    }
    const large = '00'.repeat(1_500_000);
    const rivals = await Promise.all([large, large].map((value) => call('put', { key, modRevision: revision, value })));
    expect(rivals.filter((each) => each.revision !== null)).toHaveLength(1);
    expect(await call('delete', { key, modRevision: revision })).toEqual({ revision: null });
    expect((await call('get', { key })).stored).toEqual({
      valueHex: large,
      modRevision: revision + 1,
      lease: lease.id,
    });
  });

  it('have a history, as far as compaction has left it', async () => {
    const revisions = [];
    for (const value of 'abc') revisions.push((await kv.put('old', value)).revision);
    const history = async () => {
      const { versions, end } = await call('history', { key: hex('old'), revision: revisions[2] });
      return [...versions.map(({ value }) => value.text), end];
    };
    expect(await history()).toEqual(['c', 'b', 'a', 'created']);
    await kv.compact(revisions[1]);
    expect(await history()).toEqual(['c', 'b', 'compacted']);
  });
});

it('shows a replica down and how the last block ended, and makes no block of its own', async () => {
  await kv.put('last', '');
  const [{ height }] = await cluster.converged(kv);
  const fresh = await serve();
  const live = await eventually(async () => {
    const live = await callConsole(fresh, 'live');
    expect(live.samples.length).toBeGreaterThan(1);
    expect(live).toMatchObject({ hasQuorum: true, tolerance: { moreFaults: 0 } });
    return live;
  });
  expect(live).toMatchObject({ height, dev: null, falseAnswers: [] });
  expect(live.replicas[2].problem).toMatch(/connection refused/);
  expect(live.blocks[0]).toMatchObject({
    height,
    ending: expect.stringMatching(/^(early|full)$/),
    signers: ['replica-0', 'replica-1'],
  });
});

it('lets no replica of three sign two blocks, since a pause could then fork the log', async () => {
  const restart = vi.fn();
  const playful = await serve({
    supervisor: { processes: [{ id: 'replica-0', state: 'running', lie: null }], restart },
  });
  await expect(callConsole(playful, 'corrupt', { id: 'replica-0', lie: 'equivocate' })).rejects.toThrow(/409 .*split/);
  await expect(callConsole(playful, 'control', { id: '../x', action: 'restart' })).rejects.toThrow(/404 /);
  expect(restart).not.toHaveBeenCalled();
});

describe('the commands', () => {
  it('console serves where it is told, with the rights of its key, until Ctrl-C', async () => {
    const [listen, key] = [`127.0.0.1:${cluster.basePort + 5}`, join(cluster.dir, 'reader.key')];
    await kv.access.grant((await cluster.output(['keygen', key])).trim(), { role: 'read' });
    const running = cluster.launch(['console', '--listen', listen, '--key', key, '--timeout', '60s']);
    await running.printed(/Ctrl-C/);
    const [address] = /http:\S+/.exec(running.stdout);
    expect(new URL(address).host).toBe(listen);
    expect(await (await fetch(address)).text()).toContain('<title>strongkv console</title>');
    await expect(callConsole(address, 'put', { key: '7a', modRevision: 0, value: '' })).rejects.toThrow(
      /no write access/,
    );
    expect(await running.signal('SIGINT')).toMatchObject({ status: 0, stderr: '' });
  });

  it('console names a port in use', async () => {
    await occupy(cluster.basePort + 6);
    expectError(await cluster.run(['console', '--listen', `127.0.0.1:${cluster.basePort + 6}`]), 1, /port is in use/);
  });

  it('dev stays when its console kills every replica, and takes a paused one with it even when killed', async () => {
    const [cwd, basePort] = [await scratchDirectory(), await reservePorts()];
    const dev = launchStrongkv(['dev', '--replicas', '1', '--base-port', String(basePort), '--json'], { cwd });
    await dev.printed(/\n/);
    const { consoleUrl } = JSON.parse(dev.stdout);
    for (const action of ['kill', 'restart', 'pause'])
      await callConsole(consoleUrl, 'control', { id: 'replica-0', action });
    await eventually(async () =>
      expect((await callConsole(consoleUrl, 'live')).replicas[0].problem).toMatch(/did not/),
    );
    await dev.signal('SIGKILL');
    await portsReleased(basePort, 1);
  });
});
