// Clusters of real processes over TLS. tls-certificates.test.ts has the operator's own certificates.
import { once } from 'node:events';
import { chmod, copyFile, readFile, stat } from 'node:fs/promises';
import { connect as dialTcp, type Server, type Socket, createServer as tcpServer } from 'node:net';
import { join } from 'node:path';
import { connect as dialTls, createServer as tlsServer } from 'node:tls';
import { connect, loadCluster, loadKey, type StoreClient } from '@strongkv/client';
import { dial } from '@strongkv/replica';
import { fromClusterFile, verifyEd25519 } from '@strongkv/wire';
import { beforeAll, describe, expect, it } from 'vitest';
import { selfSigned } from '../../packages/replica/src/host/tls/self-signed.js';
import { REPLICA_LIMITS } from '../../packages/replica/src/limits.js';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { probe } from '../support/https.js';
import { allAgree, Newcomer, PATIENTLY } from '../support/newcomers.js';
import { eventually, launchStrongkv, outputOf, strongkv } from '../support/processes.js';
import { provedLink, sideOf } from '../support/raw-link.js';

/** Stands at a replica's address, and passes on what it hears. */
class Middlebox {
  readonly open = new Set<Socket>();
  private readonly chunks: Buffer[] = [];

  /** With `opensTls`, it ends each TLS session and starts another. */
  constructor(
    private readonly targetPort: number,
    private readonly opensTls = false,
  ) {}

  get heard(): string {
    return Buffer.concat(this.chunks).toString('latin1');
  }

  async listen(port: number): Promise<this> {
    const pass = (near: Socket): void => this.pass(near);
    const server: Server = this.opensTls ? tlsServer(selfSigned('proxy'), pass) : tcpServer(pass);
    await once(server.listen(port, '127.0.0.1'), 'listening');
    defer(() => server.close());
    return this;
  }

  private pass(near: Socket): void {
    const target = { host: '127.0.0.1', port: this.targetPort };
    const far = this.opensTls ? dialTls({ ...target, rejectUnauthorized: false }) : dialTcp(target);
    for (const [from, to] of [[near, far] as const, [far, near] as const]) {
      from.on('data', (chunk: Buffer) => this.chunks.push(chunk)).pipe(to);
      from.on('error', () => to.destroy());
      // The pipe pauses it then, and a last unread pong would keep it from ever closing.
      to.once('close', () => from.resume());
    }
    this.open.add(near);
    near.once('close', () => this.open.delete(near));
  }
}

async function startAt(cluster: TestCluster, index: number, port: number): Promise<void> {
  const args = ['replica', '--data', cluster.dataDir(index), '--listen', `127.0.0.1:${port}`, '--supervised'];
  await launchStrongkv(args, { ipc: true }).printed(/"msg":"started"/);
}

/** Three replicas, the first of them behind a proxy that overhears its links. */
async function overheardCluster(tls: boolean): Promise<{ cluster: TestCluster; proxy: Middlebox; kv: StoreClient }> {
  const cluster = await TestCluster.create({ replicas: 3, tls });
  const proxy = await new Middlebox(cluster.basePort + 10).listen(cluster.basePort);
  await Promise.all([startAt(cluster, 0, cluster.basePort + 10), cluster.start(1, 2)]);
  return { cluster, proxy, kv: await cluster.connect() };
}

const IDS = ['replica-0', 'replica-1', 'replica-2'];

describe('a cluster with TLS', () => {
  let cluster: TestCluster;
  let proxy: Middlebox;
  let kv: StoreClient;
  beforeAll(async () => {
    ({ cluster, proxy, kv } = await overheardCluster(true));
  });

  it('shows the network nothing', async () => {
    const value = 'a secret '.repeat(100_000);
    await kv.put('k', value);
    expect((await kv.get('k'))?.text()).toBe(value);
    await allAgree(kv, IDS);
    expect(proxy.heard.length).toBeGreaterThan(value.length);
    expect(proxy.heard).not.toMatch(/a secret|websocket/i);
  });

  it('serves its probes over TLS 1.3 alone', async () => {
    const { address } = cluster.member(1);
    await eventually(async () => expect((await probe(`https://${address}/readyz`)).status).toBe(200));
    expect((await probe(`https://${address}/metrics`)).body).toContain('strongkv_');
    await expect(probe(`https://${address}/healthz`, { maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);
    const plain = await fetch(`http://${address}/metrics`);
    expect([plain.status, await plain.text()]).toEqual([400, 'This cluster uses TLS: use https.\n']);
  });

  it('refuses a good key that comes without TLS', async () => {
    const side = sideOf(cluster.cluster, await loadKey(cluster.adminKeyFile));
    await expect(provedLink(side, cluster.member(1), 'CLIENT')).rejects.toThrow('this cluster uses TLS');
  });

  it('lets no link pass through a proxy that opens the session, and no replica answer for another', async () => {
    const port = cluster.basePort + 11;
    await new Middlebox(cluster.basePort + 1, true).listen(port);
    const signer = await loadKey(join(cluster.dataDir(2), 'replica.key'));
    const identity = { cluster: cluster.cluster, self: 2, signer, verify: verifyEd25519 };
    const dialAt = (address: string): Promise<unknown> =>
      dial(identity, { ...cluster.member(1), address }, 'FETCH', new AbortController().signal);
    await expect(dialAt(`127.0.0.1:${port}`)).rejects.toThrow('opens the TLS session');
    await expect(dialAt(cluster.member(0).address)).rejects.toThrow('not signed for this replica');
  });

  it('closes a connection that stalls in the TLS handshake to make room, and keeps those that proved a key', async () => {
    await allAgree(kv, IDS);
    const links = [...proxy.open];
    const stalled: Socket[] = [];
    while (stalled.length <= REPLICA_LIMITS.handshakes) {
      const socket = dialTcp(cluster.basePort + 10, '127.0.0.1').on('error', () => {});
      stalled.push(socket);
      socket.resume().write(Uint8Array.of(0x16, 3, 1));
      await once(socket, 'connect');
    }
    await eventually(() => expect(stalled[0].destroyed).toBe(true));
    for (const socket of stalled) socket.destroy();
    await allAgree(kv, IDS);
    expect(links.length).toBeGreaterThan(0);
    expect(links.filter((link) => link.destroyed)).toEqual([]);
  });

  it('cannot be brought down to plain text', async () => {
    const { tls, ...edited } = JSON.parse(await readFile(cluster.clusterFile, 'utf8'));
    expect(tls).toBe(true);
    expect(() => fromClusterFile(edited, 'the file')).toThrow('the file was edited');
    await expect(kv.membership.change({ epoch: 0, tls: false })).rejects.toThrow('tls cannot be switched off');
  });

  it('is restored with TLS', async () => {
    await cluster.output(['backup', 'backup', ...PATIENTLY]);
    await cluster.output(['restore', 'backup', '--dir', 'restored', '--replicas', '1', '--tls']);
    expect((await loadCluster(join(cluster.dir, 'restored/cluster.json'))).tls).toBe(true);
  });

  it('takes a newcomer, which needs nothing but its own key', async () => {
    await (await Newcomer.prepare(cluster, 3)).enterBy('add', 'replica-3');
    await allAgree(kv, [...IDS, 'replica-3']);
    expect(await cluster.output(['member', 'list', ...PATIENTLY])).toContain('TLS on');
  });
});

it('a client does not talk through a proxy that opens the session', async () => {
  const cluster = await TestCluster.create({ replicas: 1, tls: true });
  await startAt(cluster, 0, cluster.basePort + 1);
  await new Middlebox(cluster.basePort + 1, true).listen(cluster.basePort);
  await expect(cluster.connect()).rejects.toThrow('let TLS pass through any proxy untouched');
});

it('a plain cluster takes up TLS while it serves, and brings along who was away', async () => {
  const { cluster, proxy, kv } = await overheardCluster(false);
  const oldFile = join(cluster.dir, 'old.json');
  await copyFile(cluster.clusterFile, oldFile);
  await kv.put('k', 'said in the open');
  await eventually(() => expect(proxy.heard).toContain('said in the open'));
  await cluster.kill(2);

  const plainLinks = [...proxy.open];
  await cluster.output(['member', 'set', '--tls', ...PATIENTLY]);
  await eventually(() => expect(plainLinks.filter((link) => !link.destroyed)).toEqual([]));
  await kv.put('k', 'said in private');
  await cluster.start(2);
  const late = await connect({ cluster: oldFile, key: cluster.adminKeyFile, timeoutMs: PATIENCE_MS });
  defer(() => late.close());
  expect((await late.get('k'))?.text()).toBe('said in private');
  await allAgree(late, IDS);
  expect(proxy.heard).not.toContain('said in private');
  expect((await fetch(`http://${cluster.member(2).address}/healthz`)).status).toBe(400);
});

describe('without TLS', () => {
  it('a replica listens beyond loopback only when told to', async () => {
    const cluster = await TestCluster.create({ replicas: 1 });
    const args = ['replica', '--data', cluster.dataDir(0), '--listen', `0.0.0.0:${cluster.basePort}`];
    expectError(
      await strongkv([...args, '--log-level', 'silent']),
      1,
      /is beyond loopback.*init --tls.*--allow-plaintext/,
    );
    await launchStrongkv([...args, '--allow-plaintext']).printed(/"msg":"started"/);
  });

  it('init says so for other hosts, unless it is given --tls', async () => {
    const cwd = await scratchDirectory();
    const init = (...args: string[]): Promise<string> =>
      outputOf(strongkv(['init', '--hosts', 'kv0:7400', ...args], { cwd }));
    expect(await init('--dir', 'plain')).toContain('--allow-plaintext');
    expect(await init('--dir', 'private', '--tls')).not.toContain('--allow-plaintext');
    expect((await loadCluster(join(cwd, 'private/cluster.json'))).tls).toBe(true);
  });
});

it.skipIf(process.platform === 'win32')('key files are private, and one that is not is pointed out', async () => {
  const cluster = await TestCluster.create({ replicas: 1 });
  const replicaKey = join(cluster.dataDir(0), 'replica.key');
  const modeOf = async (path: string): Promise<number> => (await stat(path)).mode & 0o777;
  expect([await modeOf(replicaKey), await modeOf(cluster.adminKeyFile)]).toEqual([0o600, 0o600]);

  await chmod(replicaKey, 0o644);
  await cluster.start(0);
  expect(cluster.process(0).stdout).toContain('has been made private');
  expect(await modeOf(replicaKey)).toBe(0o600);

  const putWith = (mode: number): Promise<unknown> =>
    chmod(cluster.adminKeyFile, mode).then(() => cluster.run(['put', 'k', 'v', ...PATIENTLY]));
  expect(await putWith(0o440)).toMatchObject({ status: 0, stderr: '' });
  expect(await putWith(0o644)).toMatchObject({ status: 0, stderr: expect.stringMatching(/admin.key: run chmod 600/) });
});
