// The commands watch, lock and elect, and the examples, as real processes.
import { join } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import { beforeAll, describe, expect, it } from 'vitest';
import { TestCluster } from '../support/cluster.js';
import { expectError } from '../support/expectations.js';
import { eventually, Launched, ROOT } from '../support/processes.js';

const LONG_TIMEOUT = ['--timeout', '1m'];
const LONG_TTL = [...LONG_TIMEOUT, '--ttl', '10m'];

let cluster: TestCluster;
let kv: StoreClient;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  kv = await cluster.connect();
});

const locked = (name: string, script: string, ...flags: string[]): Launched =>
  cluster.launch(['lock', name, ...LONG_TTL, ...flags, '--', 'sh', '-c', script]);

describe('watch', () => {
  it('prints changes from now, or from a revision, and names a compaction', async () => {
    const live = cluster.launch(['watch', 'w/', '--previous', '--limit', '3', ...LONG_TIMEOUT]);
    await eventually(() => expect(live.stderr).toMatch(/^Watching from revision \d+/));
    const { revision } = await kv.put('w/a', 'one\n');
    await kv.put('w/a', Uint8Array.of(255));
    await kv.delete('w/a');
    expect(await live.finished).toMatchObject({
      status: 0,
      stdout: `${revision}\tput\tw/a\tone\\x0a\n${revision + 1}\tput\tw/a\t\\xff\tone\\x0a\n${revision + 2}\tdelete\tw/a\t\t\\xff\n`,
    });

    await kv.compact(revision + 1);
    const from = (first: number): string[] => [
      'watch',
      'w/a',
      '--exact',
      '--limit',
      '1',
      '--from-revision',
      `${first}`,
      ...LONG_TIMEOUT,
    ];
    const [event, compacted] = await Promise.all([cluster.json(from(revision + 1)), cluster.run(from(revision))]);
    expect(event).toMatchObject({ type: 'put', revision: revision + 1, key: 'w/a', valueBase64: '/w==' });
    expectError(compacted, 1, /has been compacted/);
  });
});

describe('lock', () => {
  it('gives the command its token, passes on signals and the exit status, and releases', async () => {
    const run = locked('job', 'trap "exit 7" TERM; echo "$STRONGKV_LOCK_KEY $STRONGKV_LOCK_TOKEN"; sleep 600 & wait');
    await run.printed(/\n/);
    const [entry] = await kv.list({ prefix: 'job/' }).toArray();
    expect(run.stdout).toBe(`${entry?.key} ${entry?.createRevision}\n`);
    expectError(await locked('job', 'echo ran', '--no-wait').finished, 1, /not free/);
    expect((await run.signal('SIGTERM')).status).toBe(7);
    await eventually(async () => expect(await kv.count({ prefix: 'job/' })).toBe(0));
  });

  it('stops the command and its children on a loss, even if they ignore SIGTERM', async () => {
    const run = locked('lost', 'trap "" TERM; sleep 600 & echo started; wait', '--grace', '50ms');
    await run.printed(/started/);
    await kv.delete({ prefix: 'lost/' });
    // The pipes close only when the child's child has ended too.
    expect(await run.finished).toMatchObject({ status: 1, stderr: expect.stringMatching(/lost the lock/) });
  });

  it('runs nothing for a waiter that was paused past its lease, though the lock came free', async () => {
    const holder = await kv.lock('paused', { ttlMs: 600_000 });
    const events = kv.watch({ prefix: 'paused/' })[Symbol.asyncIterator]();
    const waiter = cluster.launch(['lock', 'paused', '--ttl', '3s', ...LONG_TIMEOUT, '--', 'echo', 'ran']);
    // On a very slow machine it may lose so short a lease before it has joined, and must run nothing then either.
    if (await Promise.race([events.next(), waiter.finished.then(() => undefined)])) {
      waiter.child.kill('SIGSTOP');
      expect((await events.next()).value).toMatchObject({ type: 'delete' });
    }
    await holder.release();
    expectError(await waiter.signal('SIGCONT'), 1, /lease/);
  });

  it('names a program that does not exist, and releases', async () => {
    expectError(
      await cluster.run(['lock', 'typo', ...LONG_TTL, '--', 'no-such-program']),
      1,
      /cannot run "no-such-program"/,
    );
    expect(await kv.count({ prefix: 'typo/' })).toBe(0);
  });
});

it('elect leads until it is stopped, and shows each leader', async () => {
  const observer = cluster.launch(['elect', 'primary', '--observe', ...LONG_TIMEOUT]);
  await observer.printed(/^\n$/);
  const leader = cluster.launch(['elect', 'primary', 'db-1', ...LONG_TTL]);
  await leader.printed(/^db-1\n$/);
  expect(await cluster.json(['elect', 'primary', ...LONG_TIMEOUT])).toMatchObject({ leader: { value: 'db-1' } });
  expect((await leader.signal('SIGINT')).status).toBe(0);
  await observer.printed(/^\ndb-1\n\n$/);
});

describe('the examples', () => {
  const example = (name: string, ...args: string[]): Launched =>
    new Launched(process.execPath, [join(ROOT, 'examples', `${name}.js`), ...args], { env: cluster.env });

  it('live configuration', async () => {
    await kv.put('config/colour', 'red');
    const run = example('live-config');
    await run.printed(/\n/);
    await kv.txn({ success: [{ delete: { key: 'config/colour' } }, { put: { key: 'config/size', value: '9' } }] });
    await run.printed(/size/);
    expect(run.stdout).toBe('{"config/colour":"red"}\n{"config/size":"9"}\n');
  });

  it('leader election', async () => {
    const ada = example('leader-election', 'ada');
    await ada.printed(/ada leads/);
    const bob = example('leader-election', 'bob');
    await eventually(async () => expect(await kv.count({ prefix: 'scheduler/' })).toBe(2));
    const cy = example('leader-election', 'cy');
    await eventually(async () => expect(await kv.count({ prefix: 'scheduler/' })).toBe(3));
    expect(await cy.signal('SIGTERM')).toMatchObject({ status: 0 });
    await eventually(async () => expect(await kv.count({ prefix: 'scheduler/' })).toBe(2));
    expect(bob.stdout).not.toMatch(/leads/);
    expect(await ada.signal('SIGINT')).toMatchObject({ status: 0, stdout: expect.stringMatching(/no longer leads/) });
    await bob.printed(/bob leads/);
    expect((await kv.get('last-run'))?.text()).toBe('bob');
  });

  it('a transfer between two keys', async () => {
    await kv.put('alice', '100');
    const runs = await Promise.all([1, 2, 3].map(() => example('transfer', 'alice', 'bob', '40').finished));
    expect(runs.map(({ status }) => status).sort()).toEqual([0, 0, 1]);
    expect([(await kv.get('alice'))?.json(), (await kv.get('bob'))?.json()]).toEqual([20, 80]);
  });
});
