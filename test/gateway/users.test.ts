// A gateway with a users file, and the command that keeps that file.
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { credentials } from '@grpc/grpc-js';
import type { StoreClient } from '@strongkv/client';
import { type GatewayOptions, hashPassword, loadUsers } from '@strongkv/gateway';
import { beforeAll, expect, test, vi } from 'vitest';
import { LoginThrottle } from '../../packages/gateway/src/auth/login-throttle.js';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { probe } from '../support/https.js';
import { reservePorts } from '../support/ports.js';
import { eventually, outputOf } from '../support/processes.js';
import { bytes, EtcdApi, prefix } from './etcd-api.js';
import { page, post } from './http.js';
import { etcdctlFor, gatewayOn, issuerIn, launchGateway } from './servers.js';

const FILE = 'gateway/users.json';
const PASSWORDS = { ann: 'pässword: one', bob: 'two' };
const INVALID_TOKEN = { status: 'UNAUTHENTICATED', details: 'etcdserver: invalid auth token' };
const DENIED = { status: 'PERMISSION_DENIED', details: 'etcdserver: permission denied' };

let cluster: TestCluster;
let kv: StoreClient;

const inDir = (name: string): string => join(cluster.dir, name);
const add = (name: string, input: string | Uint8Array, ...flags: string[]) =>
  cluster.run(['gateway-user', 'add', name, '--key', `${name}.key`, '--users', FILE, ...flags], { input });
const logIn = (api: EtcdApi, name: string, password = PASSWORDS[name]) =>
  api.answer('Auth/Authenticate', { name, password });

/** Its own key is the admin's, so a call that acted with it would pass. */
async function start(options: Partial<GatewayOptions> = {}) {
  return gatewayOn(await cluster.connect(), { users: await loadUsers(inDir(FILE)), ...options });
}

function advance(clock: Pick<typeof Date, 'now'>, ms: number): void {
  const now = clock.now.bind(clock);
  const spy = vi.spyOn(clock, 'now').mockImplementation(() => now() + ms);
  defer(() => spy.mockRestore());
}

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  kv = await cluster.connect();
  mkdirSync(inDir('gateway'));
  for (const name of ['ann', 'bob', 'kube']) {
    const publicKey = (await cluster.output(['keygen', `${name}.key`])).trim();
    await kv.access.grant(publicKey, { role: 'write', prefix: `${name}/` });
  }
  // As PowerShell pipes it.
  await outputOf(add('ann', Buffer.from(`\ufeff${PASSWORDS.ann}\r\n`, 'utf16le')));
  await outputOf(add('bob', `${PASSWORDS.bob}\n`));
  await outputOf(add('kube', '', '--certificate-name', 'apiserver'));
});

test('each user acts with its own key, over gRPC and JSON', async () => {
  const { url, api } = await start();
  const { token } = await logIn(api, 'ann');
  expect(await api.answer('KV/Put', { key: bytes('ann/a') }, { token })).toHaveProperty('header');
  expect(await api.answer('KV/Put', { key: bytes('bob/a') }, { token })).toEqual(DENIED);
  const { body } = await post(url, 'auth/authenticate', { name: 'bob', password: PASSWORDS.bob });
  const read = (key: string, authorization: string) => post(url, 'kv/range', { key: btoa(key) }, { authorization });
  const answers = [read('bob/a', body.token), read('bob/a', `Bearer ${body.token}`), read('ann/a', body.token)];
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([200, 200, 403]);

  expect(await api.open('Watch/Watch', { token }).watch(prefix('ann/'))).toMatchObject({ canceled: false });
  const refused = await api.open('Watch/Watch', { token: body.token }).watch(prefix('ann/'));
  expect(refused.cancelReason).toContain('permission denied');
});

test('nothing but a login, the health checks and the metrics is served without a user', async () => {
  const { url, api } = await start();
  const source = readFileSync(new URL('../../packages/gateway/src/methods.ts', import.meta.url), 'utf8');
  const paths = [...source.matchAll(/json: \['([^']+)'/g)].map((match) => match[1]);
  const guarded = paths.filter((path) => !['auth/authenticate', 'auth/status', 'watch'].includes(path));
  expect(guarded.length).toBeGreaterThan(15);
  for (const path of guarded) {
    const { body } = await post(url, path, { key: btoa('a') });
    expect((body.error ?? body).message, path).toBe('etcdserver: user name is empty');
  }
  expect((await api.openWith('KV/RangeStream', prefix('a')).ended).details).toBe('etcdserver: user name is empty');
  expect((await api.open('Watch/Watch').watch(prefix('a'))).cancelReason).toContain('user name is empty');
  expect((await post(url, 'auth/status')).body.enabled).toBe(true);
  expect((await page(`${url}/readyz`)).status).toBe(200);
});

test('a token holds at every gateway until it expires or the password changes, and cannot be altered', async () => {
  const [{ api }, { api: second }] = [await start(), await start()];
  const { token } = await logIn(api, 'ann');
  const read = (at: EtcdApi, given: string) => at.answer('KV/Range', prefix('ann/'), { token: given });
  expect(await read(second, token)).toHaveProperty('header');

  const [name, expiry, code] = token.split('.');
  const forged = [
    `${btoa('bob')}.${expiry}.${code}`,
    `${name}.9${expiry}.${code}`,
    `${name}.${expiry}.`,
    `${token}.`,
    '.',
  ];
  for (const each of forged) expect(await read(api, each), each).toEqual(INVALID_TOKEN);
  const passwordHash = await hashPassword('new');
  const changed = await start({ users: (await loadUsers(inDir(FILE))).map((user) => ({ ...user, passwordHash })) });
  expect(await read(changed.api, token)).toEqual(INVALID_TOKEN);

  const watches = api.open('Watch/Watch', { token });
  await watches.watch(prefix('ann/'));
  advance(Date, 5 * 60_000);
  expect(await read(api, token)).toEqual(INVALID_TOKEN);
  expect(await watches.watch(prefix('ann/x')), 'an open stream stays').toMatchObject({ canceled: false });
});

test('after ten wrong passwords even the right one is refused, and right ones are not counted', async () => {
  const { api } = await start();
  const statuses = async (count: number, name: string, password: (index: number) => string) => {
    const answers = await Promise.all(Array.from({ length: count }, (_, index) => logIn(api, name, password(index))));
    return answers.map(({ status = 'OK' }) => status).sort();
  };
  // Time stands still, so that no guess is earned back meanwhile.
  const spy = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
  defer(() => spy.mockRestore());
  expect(await statuses(50, 'bob', () => PASSWORDS.bob)).toEqual(Array(50).fill('OK'));
  expect(await statuses(12, 'bob', String)).toEqual([
    ...Array(10).fill('INVALID_ARGUMENT'),
    ...Array(2).fill('RESOURCE_EXHAUSTED'),
  ]);
  expect(await logIn(api, 'bob')).toMatchObject({ details: 'etcdserver: too many requests' });
  expect(await logIn(api, 'ann')).toHaveProperty('token');
  for (const name of ['nobody', 'kube'])
    expect((await logIn(api, name, '')).details).toContain('authentication failed');
  spy.mockReturnValue(performance.now() + 6001);
  expect(await logIn(api, 'bob')).toHaveProperty('token');
});

test('guesses from many addresses are limited together, but lock nobody out of an address that has logged in', () => {
  const spy = vi.spyOn(performance, 'now').mockReturnValue(1000);
  defer(() => spy.mockRestore());
  const throttle = new LoginThrottle();
  const from = (address: unknown) => ({ name: 'ann', isUser: true, address: String(address) });
  throttle.noteSuccess(from('home'));
  let guesses = 0;
  for (; guesses < 1000 && throttle.allows(from(guesses)); guesses++) throttle.count(from(guesses));
  expect([guesses, throttle.allows(from('home'))]).toEqual([100, true]);

  for (let count = 0; count < 10; count++) throttle.count(from('home'));
  for (let name = 0; name < 20_000; name++) throttle.allows({ name: String(name), isUser: false, address: 'home' });
  expect(throttle.allows(from('home')), 'made-up names do not wipe the count').toBe(false);
});

test('a name that is no user is throttled like one that is, and for itself', async () => {
  const { api } = await start();
  const answers = await Promise.all(Array.from({ length: 30 }, (_, index) => logIn(api, 'ghost', String(index))));
  expect(answers.map(({ status }) => status)).toContain('RESOURCE_EXHAUSTED');
  expect((await logIn(api, 'other', '')).details).toContain('authentication failed');
});

test('calls without a user have limits of their own, and an error never quotes them', async () => {
  const { url, api } = await start({ limits: { calls: 1, anonymousCalls: 2 } });
  for (const body of ['{"name":"ann","password":hunter2}', '{"name":"ann","password":["hunter2"]}']) {
    expect((await post(url, 'auth/authenticate', body)).body.message).toMatch(/^(?!.*hunter2).*cannot be read/);
  }
  expect((await logIn(api, 'ann', 'x'.repeat(10_000))).details).toContain('larger than max');
  const { token } = await eventually(() => api.call('Auth/Authenticate', { name: 'ann', password: PASSWORDS.ann }));
  for (const _ of [1, 2]) await eventually(() => api.openWith('Health/Watch', {}).next());
  expect(await api.openWith('Health/Watch', {}).ended).toMatchObject({ status: 'RESOURCE_EXHAUSTED' });
  expect(await logIn(api, 'ann')).toHaveProperty('token');
  expect(await api.answer('KV/Range', prefix('ann/'), { token })).toHaveProperty('header');

  const hasty = await start({ timeoutMs: 50 });
  expect(await hasty.api.open('Watch/Watch').ended).toMatchObject({ status: 'RESOURCE_EXHAUSTED' });
});

test("one user's revoked key leaves the gateway healthy for the others", async () => {
  const publicKey = (await cluster.output(['keygen', 'gone.key'])).trim();
  await kv.access.grant(publicKey, { role: 'read' });
  await kv.access.revoke(publicKey);
  const revoked = await cluster.connect({ key: inDir('gone.key'), waitForQuorum: false });
  const { url, api } = await gatewayOn(revoked, { users: await loadUsers(inDir(FILE)) });
  const { token } = await logIn(api, 'ann');
  await eventually(() => api.call('KV/Range', prefix('ann/'), { token, requireLeader: true }));
  await eventually(async () => expect((await page(`${url}/readyz`)).status).toBe(200));
});

test("over TLS a password is enough, and so is a certificate with a user's name from the authority", async (context) => {
  const issue = issuerIn(context, cluster.dir);
  await issue('ca');
  await Promise.all(['server', 'apiserver', 'visitor'].map((name) => issue(name, 'ca')));
  mkdirSync(inDir('forged'));
  await issuerIn(context, inDir('forged'))('apiserver');
  const port = await reservePorts();
  const flags = ['--users', FILE, '--tls-cert', 'server.crt', '--tls-key', 'server.key'];
  await launchGateway(cluster, `localhost:${port}`, ...flags, '--tls-client-ca', 'ca.crt');
  await launchGateway(cluster, `localhost:${port + 1}`, ...flags);

  const read = (name: string): Buffer => readFileSync(inDir(name));
  const putAs = (name: string, at = port) => {
    const ssl = credentials.createSsl(read('ca.crt'), read(`${name}.key`), read(`${name}.crt`));
    return new EtcdApi(`localhost:${at}`, ssl).answer('KV/Put', { key: bytes('kube/a') });
  };
  expect(await putAs('apiserver')).toHaveProperty('header');
  expect(await putAs('visitor')).toEqual(DENIED);
  for (const answer of [putAs('forged/apiserver'), putAs('apiserver', port + 1)]) {
    expect((await answer).details).toBe('etcdserver: user name is empty');
  }
  for (const url of [`https://localhost:${port}`, `https://localhost:${port + 1}`]) {
    const etcdctl = etcdctlFor(context, url, '--cacert=ca.crt', `--user=bob:${PASSWORDS.bob}`);
    expect(await outputOf(etcdctl('put bob/tls x', { cwd: cluster.dir }).finished)).toBe('OK\n');
    expect((await probe(`${url}/health`, { ca: read('ca.crt') })).status).toBe(200);
  }
  const asKube = ['--etcd-cacert', 'ca.crt', '--etcd-cert', 'apiserver.crt', '--etcd-key', 'apiserver.key'];
  expectError(
    await cluster.run(['import', `localhost:${port}`, ...asKube]),
    1,
    /permission denied.*may read every key/,
  );
  expectError(await cluster.run(['import', `https://localhost:${port}`]), 1, /--etcd-cacert/);
});

test('gateway-user keeps a private file without passwords, and refuses what a gateway could not read', async () => {
  const before = readFileSync(inDir(FILE), 'utf8');
  expect([statSync(inDir(FILE)).mode & 0o777, before.includes('ssword: one')]).toEqual([0o600, false]);
  expectError(await add('bob', ''), 2, /the password is empty/);
  expectError(await add('bob', 'two\nlines'), 2, /on one line/);
  expectError(await add('bob', '', '--certificate-name', 'apiserver'), 1, /certificateName is that of users\[1\]/);
  expectError(await add('carl', 'three'), 2, /--key must be the path of a key file/);
  expectError(await cluster.run(['gateway-user', 'remove', 'carl', '--users', FILE]), 1, /has no user carl/);
  expect(readFileSync(inDir(FILE), 'utf8')).toBe(before);

  writeFileSync(inDir('gateway/copy.json'), before);
  await cluster.output(['gateway-user', 'remove', 'ann', '--users', 'gateway/copy.json']);
  expect(await cluster.json(['gateway-user', 'list', '--users', 'gateway/copy.json'])).toMatchObject({
    users: [
      { name: 'bob', hasPassword: true, certificateName: null },
      { name: 'kube', hasPassword: false, certificateName: 'apiserver' },
    ],
  });
});

test.each([
  [{ name: 'a', key: '../ann.key' }, /users\[0\] needs a passwordHash or a certificateName/],
  [{ name: 'a', key: '../ann.key', password: 'hunter2' }, /users\[0\].password is not a known field/],
  [{ name: 'a', key: '../ann.key', passwordHash: 'hunter2' }, /passwordHash must be a hash/],
  [{ name: 'a', key: '{"secretKey":"hunter2"}', certificateName: 'a' }, /key must be the path of a key file/],
  [{ name: 'a', key: 'none.key', certificateName: 'a' }, /gateway\/none.key does not exist/],
])('a users file with %j is refused, and no secret is shown', async (user, cause) => {
  writeFileSync(
    inDir('gateway/bad.json'),
    JSON.stringify({ format: 'strongkv-gateway-users', version: 1, users: [user] }),
  );
  const { message } = await loadUsers(inDir('gateway/bad.json')).catch((error) => error);
  expect(message).toMatch(cause);
  expect(message).not.toContain('hunter2');
});
