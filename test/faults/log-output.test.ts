// Long-running commands whose output goes to a full disk, or to a reader that has stalled.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, existsSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreClient } from '@strongkv/client';
import { beforeAll, describe, expect, it } from 'vitest';
import { EtcdApi } from '../gateway/etcd-api.js';
import { defer, scratchDirectory } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { PATIENTLY } from '../support/newcomers.js';
import { reservePorts } from '../support/ports.js';
import { BIN, eventually, Launched } from '../support/processes.js';

const FULL_DISK = '/dev/full';

let cluster: TestCluster;
let kv: StoreClient;

function launchInto(output: string, args: readonly string[], env: Record<string, string> = {}): Launched {
  const redirected = ['-c', 'exec "$@" >"$0"', output, process.execPath, BIN, ...args];
  return new Launched('sh', redirected, { env: { ...cluster.env, ...env } });
}

/** A pipe that is full, and that nobody reads until the test does. */
async function stalledPipe(): Promise<{ path: string; fd: number }> {
  const path = join(await scratchDirectory(), 'pipe');
  execFileSync('mkfifo', [path]);
  const fd = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
  defer(() => closeSync(fd));
  expect(() => {
    for (;;) writeSync(fd, '\n'.repeat(4096));
  }).toThrow('EAGAIN');
  return { path, fd };
}

const OUTPUTS = [
  ['a full disk', async () => FULL_DISK],
  ['a reader that has stalled', async () => (await stalledPipe()).path],
] as const;

async function servingReplica(output: string, env?: Record<string, string>) {
  const lone = await TestCluster.create({ replicas: 1 });
  const replica = launchInto(output, ['replica', '--data', lone.dataDir(0), '--log-level', 'debug'], env);
  const client = await lone.connect();
  for (const value of ['a', 'b', 'c']) await client.put('key', value);
  return { replica, metrics: async () => (await fetch(`http://${lone.member(0).address}/metrics`)).text() };
}

describe.runIf(existsSync(FULL_DISK))('with output that cannot be written', () => {
  beforeAll(async () => {
    cluster = await TestCluster.start({ replicas: 1 });
    kv = await cluster.connect();
  });

  it('a replica counts the lines that a full disk costs, and says so once', async () => {
    const { replica, metrics } = await servingReplica(FULL_DISK);
    const dropped = async () => Number(/^strongkv_log_lines_dropped_total (\d+)/m.exec(await metrics())?.[1]);
    await eventually(async () => expect(await dropped()).toBeGreaterThanOrEqual(4));
    const stderr = expect.stringMatching(/^Log lines are being dropped.*no space left.*\n$/);
    expect(await replica.signal('SIGTERM')).toMatchObject({ status: 0, stderr });
  });

  it('a replica stops although its reader has stalled', async () => {
    const { replica } = await servingReplica((await stalledPipe()).path);
    expect(await replica.signal('SIGTERM')).toMatchObject({ status: 0, stderr: '' });
  });

  it('a replica serves and stops although a write never returns', async () => {
    // As a terminal is, or a pipe that another process has set so.
    const blocking = 'data:text/javascript,process.stdout._handle.setBlocking(true)';
    const { replica } = await servingReplica((await stalledPipe()).path, { NODE_OPTIONS: `--import=${blocking}` });
    await replica.signal('SIGTERM');
    expect(replica.child.signalCode).toBe('SIGTERM');
  });

  it('a reader that comes back gets the lines that waited', async () => {
    const { path, fd } = await stalledPipe();
    await servingReplica(path);
    let text = '';
    await eventually(() => {
      const buffer = Buffer.alloc(1024 * 1024);
      text += buffer.subarray(0, readSync(fd, buffer));
      expect(text.trim()).toMatch(/"msg":"started".*("msg":"executed a block".*){3}/s);
    });
  });

  describe.each(OUTPUTS)('such as %s', (_, makeOutput) => {
    it('a gateway serves, and stops', async () => {
      const address = `127.0.0.1:${await reservePorts()}`;
      const gateway = launchInto(await makeOutput(), ['gateway', '--listen', address, ...PATIENTLY]);
      await eventually(() => new EtcdApi(address).put('through', 'the gateway'));
      expect((await gateway.signal('SIGTERM')).status).toBe(0);
    });

    it('dev serves, and stops', async () => {
      const made = await TestCluster.create({ replicas: 1 });
      const dev = launchInto(await makeOutput(), ['dev', '--dir', made.dir, '--no-console']);
      await (await made.connect()).put('key', 'value');
      expect((await dev.signal('SIGTERM')).status).toBe(0);
    });

    it('member enrol lets the replica start', async () => {
      const enrol = launchInto(await makeOutput(), ['member', 'enrol', '--data', cluster.dataDir(0)]);
      expect((await enrol.finished).status).toBe(0);
    });

    it('lease keep-alive goes on renewing, and stops', async () => {
      const lease = await kv.lease({ ttlMs: 6000 });
      const height = async () => (await kv.status()).replicas[0].height;
      const before = await height();
      const renewing = launchInto(await makeOutput(), ['lease', 'keep-alive', lease.id, ...PATIENTLY]);
      // Our own renewals keep the lease, however long the command takes to start. Each other block is one of its own.
      let ours = 0;
      await eventually(async () => {
        await Promise.all([lease.renew().then(() => ours++), sleep(500)]);
        expect(await height()).toBeGreaterThanOrEqual(before + ours + 2);
      });
      expect((await renewing.signal('SIGTERM')).status).toBe(0);
      await lease.revoke();
    });
  });

  it('lock releases its lock when it is stopped before its token has been read', async () => {
    const holder = launchInto((await stalledPipe()).path, ['lock', 'unread', '--ttl', '1h', ...PATIENTLY]);
    await eventually(async () => expect(await kv.count({ prefix: 'unread/' })).toBe(1));
    expect((await holder.signal('SIGTERM')).status).toBe(1);
    expect(await kv.count({ prefix: 'unread/' })).toBe(0);
  });
});
