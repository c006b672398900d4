// Who can reach the gateway. Its member list needs no replica, so none is started.

import { once } from 'node:events';
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { credentials } from '@grpc/grpc-js';
import type { GatewayOptions } from '@strongkv/gateway';
import { beforeAll, expect, test } from 'vitest';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { occupy, reservePorts } from '../support/ports.js';
import { eventually, outputOf } from '../support/processes.js';
import { EtcdApi } from './etcd-api.js';
import { post } from './http.js';
import { etcdctlFor, gatewayOn, issuerIn, launchGateway } from './servers.js';

let cluster: TestCluster;

const inDir = (name: string): string => join(cluster.dir, name);
const start = async (options: Partial<GatewayOptions>) =>
  gatewayOn(await cluster.connect({ waitForQuorum: false }), options);

beforeAll(async () => {
  cluster = await TestCluster.create({ replicas: 1 });
});

test.each([
  // An address for documentation, which no machine has: even a broken check would open nothing.
  [['--listen', '192.0.2.1:2379'], 1, /beyond loopback the gateway needs mutual TLS/],
  // It gets as far as binding.
  [['--listen', '192.0.2.1:2379', '--allow-plaintext'], 1, /this machine has no such address/],
  [['--advertise-url', 'gateway:2379'], 2, /Give URLs such as/],
  [['--listen', '2379'], 2, /HOST:PORT.*or unix:PATH/],
  [['--listen', 'unix:a.sock', '--tls-cert', 'a', '--tls-key', 'b'], 2, /--tls-client-ca, or --users/],
] as const)('%j is refused', async (flags, status, cause) => {
  expectError(await cluster.run(['gateway', ...flags]), status, cause);
});

test('a port or a path that is taken is left alone', async () => {
  const port = await reservePorts();
  await occupy(port);
  await expect(start({ listen: { host: '127.0.0.1', port } })).rejects.toThrow(/127.0.0.1:\d+: it is in use/);
  const { api } = await start({ listen: { path: inDir('live.sock') } });
  await expect(start({ listen: { path: inDir('live.sock') } })).rejects.toThrow('it is in use');
  expect((await api.call('Cluster/MemberList')).members).toHaveLength(1);
  writeFileSync(inDir('file'), 'kept');
  await expect(start({ listen: { path: inDir('file') } })).rejects.toThrow('something other than a socket');
  expect(readFileSync(inDir('file'), 'utf8')).toBe('kept');
  await expect(start({ listen: { path: inDir('x'.repeat(110)) } })).rejects.toThrow('choose a shorter one');
});

test('bytes that are not gRPC, or not a request, end only their own connection or call', async () => {
  const { url, api } = await start({});
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
  await new Promise(
    (resolve) => socket.write('\x16\x03\x01 neither version of HTTP\r\n\r\n') && socket.resume().on('close', resolve),
  );

  const session = connectHttp2(url);
  const call = session.request({
    ':method': 'POST',
    ':path': '/etcdserverpb.KV/Txn',
    'content-type': 'application/grpc',
  });
  const [headers] = await once(call.end(Uint8Array.of(0, 0, 0, 0, 2, 0x0a, 0x7f)), 'response');
  session.destroy();
  expect(headers['grpc-status']).toBe('13');
  expect((await api.call('Cluster/MemberList')).members).toHaveLength(1);
});

test.each(['http://127.0.0.1:2379', `/run/${'ünusual/'.repeat(30)}etcd.sock`])(
  'a client may give %s as the host, however often its header table turns over',
  async (authority) => {
    const session = connectHttp2((await start({})).url);
    defer(() => session.destroy());
    for (let count = 0; count < 40; count++) {
      // Alternately kept in the table and pushed out of it, which a table that is out of step would not survive.
      const filler = { [`x-${count % 7}`]: `${count % 5}`.repeat(300 + 100 * (count % 9)) };
      const [headers] = await once(
        session.request({ ':path': '/version', ':authority': authority, ...filler }).resume(),
        'response',
      );
      expect(headers[':status']).toBe(200);
    }
  },
);

test('a connection that stays silent, or never ends its headers, is closed', async () => {
  const { url } = await start({ limits: { handshakeMs: 100 } });
  for (const sent of ['', 'PR', 'GET /version HTTP/1.1\r\nHost: ']) {
    const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => {});
    socket.write(sent);
    expect(await text(socket)).toMatch(/^$|^HTTP\/1.1 408/);
  }
});

test('one connection too many is told so, over HTTP as well', async () => {
  const { url, api } = await start({ limits: { connections: 1 } });
  await api.call('Cluster/MemberList');
  const { status, body } = await post(url, 'cluster/member/list');
  expect([status, body.message]).toEqual([503, expect.stringContaining('the gateway is full')]);
});

test("with TLS, only a client with the authority's certificate gets in", async (context) => {
  const issue = issuerIn(context, cluster.dir);
  await Promise.all([issue('ca'), issue('stranger')]);
  await Promise.all([issue('server', 'ca'), issue('client', 'ca')]);
  const address = `localhost:${await reservePorts()}`;
  const tls = ['--tls-cert', 'server.crt', '--tls-key', 'server.key', '--tls-client-ca', 'ca.crt'];
  chmodSync(inDir('server.key'), 0o644);
  const gateway = await launchGateway(cluster, address, ...tls);
  await eventually(() => expect(gateway.stderr).toMatch(/server.key: run chmod 600/));

  const read = (name: string): Buffer => readFileSync(inDir(name));
  const as = (name: string) => credentials.createSsl(read('ca.crt'), read(`${name}.key`), read(`${name}.crt`));
  const { members } = await new EtcdApi(address, as('client')).call('Cluster/MemberList');
  expect(members[0].clientURLs).toEqual([`https://${address}`]);
  for (const others of [as('stranger'), credentials.createSsl(read('ca.crt')), credentials.createInsecure()]) {
    expect(await new EtcdApi(address, others).answer('Cluster/MemberList')).toMatchObject({ status: 'UNAVAILABLE' });
  }
  const etcdctl = etcdctlFor(context, `https://${address}`, '--cacert=ca.crt', '--cert=client.crt', '--key=client.key');
  expect(await outputOf(etcdctl('member list', { cwd: cluster.dir }).finished)).toContain('replica-0');
});
