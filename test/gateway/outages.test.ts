// What clients hear when the cluster does not answer, and what they do about it.
import { status } from '@grpc/grpc-js';
import type { StoreClient } from '@strongkv/client';
import { printable, StrongKvError } from '@strongkv/wire';
import { beforeAll, beforeEach, describe, expect, type MockInstance, test, vi } from 'vitest';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/processes.js';
import { bytes, type EtcdApi } from './etcd-api.js';
import { etcdctlFor, gatewayOn } from './servers.js';

const TIMED_OUT = 'etcdserver: request timed out';
const UNKNOWN = { status: 'UNAVAILABLE', details: TIMED_OUT };
const NO_LEADER = { status: 'UNAVAILABLE', details: 'etcdserver: no leader' };
const key = bytes('key');

let cluster: TestCluster;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
});

describe('while the replica is frozen', () => {
  let kv: StoreClient;
  let gateway: { url: string; api: EtcdApi; stop(): Promise<void> };
  let submissions: MockInstance;
  const thaw = () => cluster.process(0).child.kill('SIGCONT');

  async function freeze(options: Parameters<typeof gatewayOn>[1] = { timeoutMs: 1000 }): Promise<void> {
    gateway = await gatewayOn(kv, options);
    submissions = vi.spyOn(kv.connection, 'submit');
    cluster.process(0).child.kill('SIGSTOP');
    defer(thaw);
  }

  beforeEach(async () => {
    kv = await cluster.connect();
  });

  test('a write has an unknown outcome, is submitted once, and takes effect once later', async () => {
    await freeze();
    const error = await gateway.api.put('late', 'x').catch((caught) => caught);
    expect(error).toMatchObject({ code: status.UNAVAILABLE, details: TIMED_OUT });
    expect(error.metadata.get('strongkv-cause')).toEqual([expect.stringContaining('may or may not take effect')]);
    thaw();
    await eventually(async () => expect((await kv.get('late'))?.version).toBe(1));
    expect(submissions.mock.calls.filter(([command]) => command.type === 'put')).toHaveLength(1);
  });

  test('a read and a renewal may be repeated', async () => {
    await freeze();
    const renewals = gateway.api.open('Lease/LeaseKeepAlive');
    renewals.call.write({ ID: 1 });
    const answers = await Promise.all([gateway.api.answer('KV/Range', { key }), renewals.ended]);
    expect(answers).toEqual(Array(2).fill({ status: 'UNAVAILABLE', details: TIMED_OUT }));
  });

  test("the wait for the cluster ends before the client's deadline", async () => {
    await freeze({});
    await gateway.api.answer('KV/Put', { key }, { deadline: Date.now() + 2000 });
    expect(submissions.mock.calls[0]?.[1].timeoutMs).toBeLessThanOrEqual(1960);
  });

  test("etcdctl does not send it again, and sees etcd's own timeout", async (context) => {
    await freeze();
    const { stderr } = await etcdctlFor(context, gateway.url)('put once x').finished;
    expect(stderr.trim().split('\n').at(-1)).toBe(`Error: ${TIMED_OUT}`);
    expect(submissions).toHaveBeenCalledTimes(1);
  });

  test('a gateway that stops says that it does not know', async () => {
    await freeze({ limits: { stopMs: 50 } });
    const answer = gateway.api.answer('KV/Put', { key });
    await eventually(() => expect(submissions).toHaveBeenCalled());
    await gateway.stop();
    expect(await answer).toEqual(UNKNOWN);
  });

  test('a gateway that stops lets a write finish', async () => {
    await freeze({ limits: { stopMs: 60_000 } });
    const answer = gateway.api.answer('KV/Put', { key });
    await eventually(() => expect(submissions).toHaveBeenCalled());
    const stopped = gateway.stop();
    thaw();
    expect(await answer).toHaveProperty('header');
    await stopped;
  });
});

test('a write that timed out before it was sent is told apart from one that may have happened', async () => {
  const kv = await cluster.connect();
  const { api } = await gatewayOn(kv);
  const stillQueued = new StrongKvError('UNAVAILABLE', 'timed out behind earlier calls', { reason: 'timeout' });
  vi.spyOn(kv.connection, 'submit').mockRejectedValue(stillQueued);
  const refusal = { status: 'RESOURCE_EXHAUSTED', details: 'etcdserver: too many requests' };
  expect(await api.answer('KV/Put', { key })).toEqual(refusal);
  expect(await api.answer('KV/Range', { key })).toEqual({ status: 'UNAVAILABLE', details: TIMED_OUT });
});

test("half a character in a replica's excuse reaches the client as text", async () => {
  const kv = await cluster.connect();
  const { api } = await gatewayOn(kv);
  vi.spyOn(kv.connection, 'submit').mockRejectedValue(new StrongKvError('UNAUTHENTICATED', printable('no \ud83d')));
  expect(await api.answer('KV/Range', { key })).toEqual({ status: 'UNAUTHENTICATED', details: 'strongkv: no \\ud83d' });
});

test('without a majority nothing is sent, and only streams that require a leader end', async () => {
  const { api } = await gatewayOn(await cluster.connect(), { limits: { leaderlessMs: 500 } });
  const [lenient, strict] = [api.open('Watch/Watch'), api.open('Watch/Watch', { requireLeader: true })];
  await Promise.all([lenient.watch({ key: bytes('after') }), strict.watch({ key })]);
  await cluster.kill(0);
  expect(await strict.ended).toEqual(NO_LEADER);
  expect(await api.answer('KV/Put', { key }, { requireLeader: true })).toEqual(NO_LEADER);

  const { api: hasty } = await gatewayOn(await cluster.connect({ waitForQuorum: false }), { timeoutMs: 100 });
  expect(await hasty.answer('KV/Put', { key: bytes('never') })).toEqual(NO_LEADER);
  expect(await hasty.call('Maintenance/Status')).toMatchObject({ leader: '0', errors: [NO_LEADER.details] });
  const created = hasty.open('Watch/Watch').watch({ key });
  expect(await hasty.answer('KV/Range', { key })).toEqual(NO_LEADER);
  expect(await hasty.answer('KV/Range', { key })).toEqual(NO_LEADER);

  await cluster.start(0);
  expect(await created).toMatchObject({ created: true, canceled: false });
  await api.put('after');
  expect(await lenient.awaitEvents('0', 1)).toHaveLength(1);
  expect(await api.call('KV/Range', { key: bytes('never') })).toMatchObject({ count: '0' });
});
