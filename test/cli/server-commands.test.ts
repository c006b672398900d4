// The commands that make and run clusters: init, replica, dev and keygen.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadCluster, loadKey } from '@strongkv/client';
import { toHex } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { devReady, portsReleased } from '../support/dev.js';
import { expectError } from '../support/expectations.js';
import { occupy, reservePorts } from '../support/ports.js';
import { BIN, eventually, Launched, launchStrongkv, outputOf, strongkv } from '../support/processes.js';

const modeOf = (path: string): number => statSync(path).mode & 0o777;

describe('init', () => {
  it('writes the public file, the admin key and a data directory for each replica, and overwrites nothing', async () => {
    const cwd = await scratchDirectory();
    const args = ['init', '--dir', 'c', '--replicas', '5', '--base-port', '9100'];
    expect(await outputOf(strongkv(args, { cwd }))).toContain('  strongkv replica --data c/replica-4\n');
    expect(readdirSync(join(cwd, 'c'))).toEqual([
      'admin.key',
      'cluster.json',
      ...[0, 1, 2, 3, 4].map((i) => `replica-${i}`),
    ]);
    expect(['admin.key', 'replica-0/replica.key'].map((name) => modeOf(join(cwd, 'c', name)))).toEqual([0o600, 0o600]);
    const cluster = await loadCluster(join(cwd, 'c/cluster.json'));
    expect(cluster).toMatchObject({ faults: 2, deltaMs: 100, earlyStop: true });
    expect(cluster.members[4]).toMatchObject({ id: 'replica-4', address: '127.0.0.1:9104' });

    expectError(await strongkv(args, { cwd }), 1, /cluster.json already exists/);
    expect((await loadCluster(join(cwd, 'c/cluster.json'))).id).toEqual(cluster.id);
  });

  it('takes hosts and settings', async () => {
    const cwd = await scratchDirectory();
    const settings = ['--faults', '0', '--delta-ms', '40', '--no-early-stop', '--quota', '1.5MiB'];
    const json = await outputOf(
      strongkv(['init', '--dir', '.', '--hosts', 'a:1, [::1]:2', ...settings, '--json'], { cwd }),
    );
    expect(JSON.parse(json).replicas).toMatchObject([{ address: 'a:1' }, { address: '[::1]:2', dataDir: 'replica-1' }]);
    const cluster = await loadCluster(join(cwd, 'cluster.json'));
    expect(cluster).toMatchObject({ faults: 0, deltaMs: 40, earlyStop: false, quotaBytes: 1.5 * 2 ** 20 });
  });

  it('refuses n < 2t+1, and makes nothing', async () => {
    const cwd = await scratchDirectory();
    const refused = await strongkv(['init', '--dir', 'c', '--replicas', '4', '--faults', '2'], { cwd });
    expectError(refused, 2, /--faults 2 needs at least 5 replicas \(n >= 2t\+1\), not 4/);
    expect(readdirSync(cwd)).toEqual([]);
  });

  it('leaves nothing behind when a write fails half-way', async () => {
    const cwd = await scratchDirectory();
    // The admin key fits under this limit on file size, and the cluster file in the first data directory does not.
    const limited = ['-c', 'ulimit -f 1; exec "$@"', 'sh', process.execPath, BIN];
    const refused = await new Launched('sh', [...limited, 'init', '--dir', 'a/b', '--replicas', '7'], { cwd }).finished;
    expectError(refused, 1, /cannot write a\/b\/replica-0.*file too large/);
    expect(readdirSync(cwd)).toEqual([]);
  });
});

describe('keygen', () => {
  it('prints the public key of a file that only its owner may read, and overwrites nothing', async () => {
    const file = join(await scratchDirectory(), 'app.key');
    const printed = await outputOf(strongkv(['keygen', file]));
    expectError(await strongkv(['keygen', file]), 1, /already exists/);
    expect(printed).toBe(`${toHex((await loadKey(file)).publicKey)}\n`);
    expect(modeOf(file)).toBe(0o600);
  });
});

describe('replica', () => {
  const replica = (dataDir: string, ...args: string[]): Launched =>
    launchStrongkv(['replica', '--data', dataDir, ...args]);

  it.each(['SIGTERM', 'SIGINT'] as const)(
    'serves its probes, logs JSON lines, and stops cleanly on %s',
    async (signal) => {
      const cluster = await TestCluster.create({ replicas: 1 });
      const running = replica(cluster.dataDir(0));
      await running.printed(/started/);
      await (await cluster.connect()).put('a', 'b');
      for (const path of ['healthz', 'readyz', 'metrics']) {
        expect((await fetch(`http://127.0.0.1:${cluster.basePort}/${path}`)).status).toBe(200);
      }
      const { status, stdout, stderr } = await running.signal(signal);
      expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
      const messages = stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).msg);
      expect([messages[0], messages.at(-1)]).toEqual(['started', 'stopped']);
    },
  );

  it('listens and logs as it is told', async () => {
    const cluster = await TestCluster.create({ replicas: 1 });
    const address = `127.0.0.1:${cluster.basePort + 1}`;
    const running = replica(cluster.dataDir(0), '--listen', address, '--log-level', 'warn');
    await eventually(() => fetch(`http://${address}/healthz`));
    expect(await running.signal('SIGTERM')).toMatchObject({ status: 0, stdout: '' });
  });

  it('names a port or a data directory that is in use, and the replica that uses it goes on', async () => {
    const cluster = await TestCluster.start({ replicas: 1 });
    const other = await TestCluster.create({ replicas: 1 });
    const [sameDirectory, samePort] = await Promise.all([
      replica(cluster.dataDir(0), '--listen', other.member(0).address).finished,
      replica(other.dataDir(0), '--listen', cluster.member(0).address).finished,
    ]);
    expectError(sameDirectory, 1, /replica-0.* is in use by another process/);
    expectError({ ...samePort, stdout: '' }, 1, new RegExp(`${cluster.basePort}: the port is in use`));
    expect(JSON.parse(samePort.stdout)).toMatchObject({ msg: 'stopped by an error' });
    expect(await (await cluster.connect()).put('a', 'b')).toEqual({ revision: 2 });
  });

  it('makes no data directory, and leaves one of a newer format alone', async () => {
    const cluster = await TestCluster.create({ replicas: 1 });
    mkdirSync(join(cluster.dir, 'empty'));
    const formatFile = join(cluster.dataDir(0), 'format.json');
    const format = readFileSync(formatFile, 'utf8');
    writeFileSync(formatFile, JSON.stringify({ ...JSON.parse(format), version: 99 }));
    const before = readdirSync(cluster.dir, { recursive: true });

    expectError(await replica(join(cluster.dir, 'missing')).finished, 1, /missing is missing: check the path/);
    expectError(await replica(join(cluster.dir, 'empty')).finished, 1, /empty is empty/);
    expectError(await replica(cluster.dataDir(0)).finished, 1, /version is 99.*upgrade strongkv/);
    expect(readdirSync(cluster.dir, { recursive: true })).toEqual(before);
  });

  it('stops with one line when a write fails, and has lost nothing that it acknowledged', async () => {
    const cluster = await TestCluster.create({ replicas: 1 });
    const limited = ['-c', 'ulimit -f 400; exec "$@"', 'sh', process.execPath, BIN];
    const running = new Launched('sh', [...limited, 'replica', '--data', cluster.dataDir(0)]);
    await running.printed(/started/);
    const kv = await cluster.connect();
    await kv.put('small', 'kept');
    const tooMuch = kv.put('large', new Uint8Array(1_000_000)).catch((error: unknown) => error);
    expectError({ ...(await running.finished), stdout: '' }, 1, /file too large/i);
    await kv.close();
    expect(await tooMuch).toMatchObject({ code: 'OUTCOME_UNKNOWN' });

    await cluster.start(0);
    expect((await (await cluster.connect()).get('small'))?.text()).toBe('kept');
  });
});

describe('dev', () => {
  it("--etcd serves etcd's API too, and stops with the rest", async () => {
    const [cwd, basePort] = [await scratchDirectory(), await reservePorts()];
    const address = `127.0.0.1:${basePort + 5}`;
    const args = ['dev', '--replicas', '1', '--base-port', String(basePort), '--no-console', '--etcd'];
    const dev = launchStrongkv([...args, address], { cwd });
    await dev.printed(/Ctrl-C stops/);
    expect(dev.stdout).toContain(`etcdctl --endpoints http://${address} get greeting`);
    await fetch(`http://${address}/v3/kv/put`, {
      method: 'POST',
      body: JSON.stringify({ key: btoa('a'), value: btoa('b') }),
    });
    expect((await strongkv(['get', 'a'], { cwd })).stdout.trim()).toBe('b');
    expect(await dev.signal('SIGINT')).toMatchObject({ status: 0, stderr: '' });
    await occupy(basePort + 5);
    const refused = await strongkv([...args, address, '--json'], { cwd });
    expectError(refused, 1, /cannot listen on 127.0.0.1:\d+: it is in use/);
  });

  it('is found by other commands, outlives a replica, and takes the rest with it even when killed', async () => {
    const [cwd, basePort] = [await scratchDirectory(), await reservePorts()];
    const dev = launchStrongkv(['dev', '--replicas', '3', '--base-port', String(basePort)], { cwd });
    const [victim = Number.NaN] = await devReady(dev);
    expect(readFileSync(join(cwd, '.strongkv/replica-0.log'), 'utf8')).toContain('"msg":"started"');
    expectError(await strongkv(['dev'], { cwd }), 1, /is in use.*already running/);

    process.kill(victim, 'SIGKILL');
    await eventually(() => expect(dev.stderr).toMatch(/^replica-0 has stopped \(SIGKILL\). To start it again/));
    await outputOf(strongkv(['put', 'greeting', 'hello'], { cwd }));
    expect(await outputOf(strongkv(['list'], { cwd }))).toBe('greeting\thello\n');

    await dev.signal('SIGKILL');
    await portsReleased(basePort, 3);
  });

  it('names a port in use, makes nothing, and then names flags that contradict the cluster it made', async () => {
    const [cwd, basePort] = [await scratchDirectory(), await reservePorts()];
    const args = ['dev', '--dir', 'my cluster', '--replicas', '1', '--base-port'];
    await occupy(basePort);
    expectError(
      await strongkv([...args, String(basePort)], { cwd }),
      1,
      new RegExp(`:${basePort} is in use.*--base-port`),
    );
    expect(readdirSync(cwd)).toEqual([]);

    const dev = launchStrongkv([...args, String(basePort + 1)], { cwd });
    await devReady(dev);
    expect(dev.stdout).toContain(`export STRONGKV_CLUSTER='${cwd}/my cluster/cluster.json'`);
    expect(await dev.signal('SIGTERM')).toMatchObject({ status: 0, stderr: '' });

    const refused = await strongkv(['dev', '--dir', 'my cluster', '--replicas', '4', '--no-early-stop'], { cwd });
    expectError(refused, 2, /made with --replicas 1, not 4 and the early stop, not --no-early-stop/);
  });

  it('runs a cluster with TLS, which its console and other commands reach', async () => {
    const [cwd, basePort] = [await scratchDirectory(), await reservePorts()];
    const dev = launchStrongkv(['dev', '--tls', '--replicas', '1', '--base-port', String(basePort)], { cwd });
    await devReady(dev);
    expect((await fetch(`http://127.0.0.1:${basePort}/readyz`)).status).toBe(400);
    await outputOf(strongkv(['put', 'k', 'v'], { cwd }));
    const [consoleUrl] = /http:\S+/.exec(dev.stdout) ?? [];
    const call = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"key":"6b"}' };
    expect(await (await fetch(`${consoleUrl}api/get`, call)).json()).toMatchObject({ stored: { valueHex: '76' } });
    expect(await dev.signal('SIGINT')).toMatchObject({ status: 0, stderr: '' });
    await portsReleased(basePort, 1);
  });

  it('says why a replica did not start, and stops the others', async () => {
    const cluster = await TestCluster.create({ replicas: 3 });
    writeFileSync(join(cluster.dataDir(1), 'replica.key'), '{');
    const refused = await strongkv(['dev', '--dir', cluster.dir, '--json']);
    expectError(refused, 1, /replica-1 did not start: .*replica.key is not valid JSON/);
    await portsReleased(cluster.basePort, 3);
  });
});
