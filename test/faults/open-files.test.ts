// Servers under a low limit on open files, with more clients than fit.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect as connectTcp, type Socket } from 'node:net';
import { join } from 'node:path';
import { connect, loadKey, type StoreClient } from '@strongkv/client';
import { startConsole } from '@strongkv/console';
import { diskFilesUnder } from '@strongkv/storage';
import { fromKeyFile, generateKeyFile, messageOf, randomBytes, type Signer } from '@strongkv/wire';
import { beforeAll, describe, expect, it } from 'vitest';
import { EtcdApi } from '../gateway/etcd-api.js';
import { gatewayOn } from '../gateway/servers.js';
import { defer } from '../support/cleanup.js';
import { PATIENCE_MS, TestCluster } from '../support/cluster.js';
import { callConsole, hex } from '../support/console.js';
import { expectError } from '../support/expectations.js';
import { reservePorts } from '../support/ports.js';
import { eventually, type Launched } from '../support/processes.js';
import { provedLink, type RawLink, sideOf } from '../support/raw-link.js';

const PATIENT = ['--timeout', '1m'];

const openFilesOf = ({ child }: Launched): number => readdirSync(`/proc/${child.pid}/fd`).length;

function warningOf({ stdout }: Launched): { openFiles: number; clientConnections: number; raiseTo: number } {
  return JSON.parse(stdout.split('\n').find((line) => line.includes('raise the limit on open files')) ?? '');
}

/** They send this and no more. */
async function openSockets(port: number, count: number, start = ''): Promise<Socket[]> {
  const sockets: Socket[] = [];
  defer(() => sockets.map((socket) => socket.destroy()));
  while (sockets.length < count) {
    const socket = connectTcp(port, '127.0.0.1').on('error', () => {});
    sockets.push(socket.resume());
    await once(socket, 'connect');
    if (start) socket.write(start);
  }
  return sockets;
}

describe('a replica whose clients have taken all the room', () => {
  const LIMIT = 352;
  const FULL = /limit of \d+ client connections, all that 352 open files allow: raise the limit/;
  let cluster: TestCluster;
  let kv: StoreClient;
  let admin: Signer;
  const links: RawLink[] = [];

  const linkTo = (index: number, signer: Signer): Promise<RawLink> =>
    provedLink(sideOf(cluster.cluster, signer), cluster.member(index), 'CLIENT', randomBytes(16));

  beforeAll(async () => {
    cluster = await TestCluster.create({ replicas: 3 });
    cluster.openFiles = LIMIT;
    await cluster.start(...cluster.all);
    [kv, admin] = [await cluster.connect(), await loadKey(cluster.adminKeyFile)];
    await cluster.converged(kv);
    for (const index of cluster.all) {
      const { clientConnections } = warningOf(cluster.process(index));
      for (let count = 1; count < clientConnections; count++) links.push(await linkTo(index, admin));
    }
  });

  it('has warned at its start, tells the next client why, and counts it', async () => {
    const warning = warningOf(cluster.process(0));
    expect(warning).toMatchObject({ level: 40, openFiles: LIMIT, raiseTo: 16_384 });
    const options = { cluster: cluster.clusterFile, key: cluster.adminKeyFile, timeoutMs: 300 };
    await eventually(async () => expect(await connect(options).catch(messageOf)).toMatch(FULL));
    await expect(linkTo(0, admin)).rejects.toMatchObject({ code: 'UNAVAILABLE', message: expect.stringMatching(FULL) });
    const metrics = await (await fetch(`http://${cluster.member(0).address}/metrics`)).text();
    expect(metrics).toMatch(`\nstrongkv_max_client_connections ${warning.clientConnections}\n`);
    expect(metrics).toMatch(/^strongkv_refused_connections_total [1-9]/m);
  });

  it("keeps room for its disk, its peers and an admin's commands, whatever strangers open", async () => {
    for (const start of ['', 'GET /metrics HTTP/1.1\r\n', '\x16']) {
      await openSockets(cluster.basePort, LIMIT / 2, start);
      expect(openFilesOf(cluster.process(0))).toBeLessThan(LIMIT - diskFilesUnder(LIMIT));
    }
    await cluster.kill(2);
    await cluster.start(2);
    await kv.put('written', 'while full');
    // The crowd has the very key of these commands. A backup has each replica write a snapshot, and read it.
    await cluster.output(['backup', join(cluster.dir, 'full.backup'), ...PATIENT]);
    await cluster.converged(kv);
    const files = { clusterFile: cluster.clusterFile, keyFile: cluster.adminKeyFile };
    const running = await startConsole({ ...files, timeoutMs: PATIENCE_MS });
    defer(() => running.stop());
    expect((await callConsole(running.url, 'get', { key: hex('written') })).stored).toBeTruthy();
  });

  it('shares the room among keys, and gives the reserve only to an admin', async () => {
    const keys = Array.from({ length: links.length / 3 + 1 }, () => generateKeyFile());
    const secondAdmin = generateKeyFile();
    await Promise.all(keys.map(({ publicKey }) => kv.access.grant(publicKey, { role: 'write' })));
    await kv.access.grant(secondAdmin.publicKey, { role: 'admin' });
    await cluster.converged(kv);
    // Each takes a connection from the crowd's key, until every key has one.
    const outcomes: string[] = [];
    for (const key of keys) outcomes.push(await linkTo(1, fromKeyFile(key, 'key')).then(() => 'in', messageOf));
    expect(outcomes.slice(0, -1)).toEqual(keys.slice(1).map(() => 'in'));
    await eventually(() => expect(linkTo(1, fromKeyFile(keys[0], 'key'))).rejects.toThrow(FULL));
    await linkTo(1, fromKeyFile(secondAdmin, 'key'));
  });
});

it('a replica does not start under a limit that leaves no room for clients', async () => {
  const cluster = await TestCluster.create({ replicas: 1 });
  const finished = await cluster.run(['replica', '--data', cluster.dataDir(0)], { openFiles: 200 });
  expectError(finished, 1, /200 open files leaves no room for clients: raise the limit .* to 16384 or more/);
});

describe('the gateway', () => {
  let cluster: TestCluster;

  beforeAll(async () => {
    cluster = await TestCluster.create({ replicas: 1 });
  });

  it('warns, tells a client too many why, and still reaches a cluster that comes later', async () => {
    const port = await reservePorts();
    const gateway = cluster.launch(['gateway', '--listen', `127.0.0.1:${port}`, ...PATIENT], { openFiles: 128 });
    await gateway.printed(/"msg":"started"/);
    const early = new EtcdApi(`127.0.0.1:${port}`);
    await early.call('Cluster/MemberList');
    const crowd = await openSockets(port, warningOf(gateway).clientConnections - 1, 'PRI * HTTP/2.0');
    const late = new EtcdApi(`127.0.0.1:${port}`);
    expect(await late.answer('Cluster/MemberList')).toMatchObject({
      status: 'UNAVAILABLE',
      details: expect.stringMatching(/gateway is full: .* all that 128 open files allow: raise the limit/),
    });

    const excess = await openSockets(port, 128, 'PRI * HTTP/2.0');
    await cluster.start(0);
    await early.call('KV/Put', { key: Buffer.from('k') });
    for (const socket of [...crowd, ...excess]) socket.destroy();
    await eventually(() => late.call('Cluster/MemberList'));
  });

  it('closes a connection that stays silent, and keeps one that has spoken', async () => {
    const kv = await cluster.connect({ waitForQuorum: false });
    const { url } = await gatewayOn(kv, { limits: { handshakeMs: 2000 } });
    const port = Number(new URL(url).port);
    const [[spoken], [silent]] = [await openSockets(port, 1, 'PRI * HTTP/2.0'), await openSockets(port, 1)];
    await once(silent, 'close');
    expect(spoken.destroyed).toBe(false);
  });
});

it('the console tells a browser for which it has no room', async () => {
  const cluster = await TestCluster.create({ replicas: 1 });
  const { url, stop } = await startConsole({ clusterFile: cluster.clusterFile, keyFile: cluster.adminKeyFile });
  defer(stop);
  const [first] = await openSockets(Number(new URL(url).port), 64);
  const refused = await fetch(url);
  expect([refused.status, await refused.text()]).toEqual([503, expect.stringMatching(/is full: .* limit of 64/)]);
  first.destroy();
  await eventually(async () => expect((await fetch(url)).status).toBe(200));
});
