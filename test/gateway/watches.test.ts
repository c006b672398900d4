// Watch streams: progress, fragments, and readers that are slow or leave.

import { SeededRandom } from '@strongkv/chaos';
import type { StoreClient } from '@strongkv/client';
import { beforeAll, expect, test, vi } from 'vitest';
import { SharedByteLimit } from '../../packages/gateway/src/calls/byte-limit.js';
import { StreamCall } from '../../packages/gateway/src/calls/stream-call.js';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { eventually } from '../support/processes.js';
import { bytes, type EtcdApi, type Message, prefix } from './etcd-api.js';
import { metricOf } from './http.js';
import { gatewayOn } from './servers.js';

const MIB = 1024 * 1024;
const WATCHES_SERVED = 'etcd_debugging_mvcc_watcher_total';

let cluster: TestCluster;
let kv: StoreClient;
let api: EtcdApi;

beforeAll(async () => {
  cluster = await TestCluster.start({ replicas: 1 });
  kv = await cluster.connect();
  ({ api } = await gatewayOn(kv, { progressIntervalMs: 50 }));
});

const revisionsOf = (events: Message[]): number[] => events.map(({ kv }) => Number(kv.modRevision));

/** Counts the watches that a client holds open on the replicas. */
function openWatchesOf({ connection: { core } }: StoreClient): Set<unknown> {
  const open = new Set<unknown>();
  const watch = core.watch.bind(core);
  const spy = vi.spyOn(core, 'watch').mockImplementation((query, listener) => {
    const poller = watch(query, listener);
    const close = poller.close.bind(poller);
    poller.close = () => open.delete(poller) && close();
    open.add(poller);
    return poller;
  });
  defer(() => spy.mockRestore());
  return open;
}

test('amid writes, progress comes after every event up to its revision, and before any beyond', async () => {
  const written: number[] = [];
  const write = async () => written.push((await kv.put('busy/key', '')).revision);
  await Promise.all(Array.from({ length: 2000 }, write));
  let isWriting = true;
  const writing = (async () => {
    while (isWriting) await Promise.all([write(), write(), write()]);
  })();
  const stream = api.open('Watch/Watch');
  const first = Math.min(...written);
  // One watch is at the present while the other has a long way to go.
  const { header } = await stream.watch(prefix('busy/'));
  stream.call.write({ createRequest: { ...prefix('busy/'), startRevision: first } });
  const answers: Message[] = [];
  for (let round = 0; round < 15; round++) answers.push(await stream.progress());
  isWriting = false;
  await writing;
  answers.push(await stream.progress());

  written.sort((a, b) => a - b);
  for (const answer of answers) {
    const before = stream.responses.slice(0, stream.responses.indexOf(answer));
    const seenBy = (id: string) => revisionsOf(before.flatMap(({ watchId, events }) => (watchId === id ? events : [])));
    const due = written.filter((revision) => revision <= Number(answer.header.revision));
    expect(seenBy('1')).toEqual(due);
    expect(seenBy('0')).toEqual(due.filter((revision) => revision > Number(header.revision)));
  }
  expect(Number(answers.at(-1)?.header.revision)).toBe(written.at(-1));
});

test('only a watch that asked for it, and has begun, is told of progress', async () => {
  const stream = api.open('Watch/Watch');
  await stream.watch({ key: bytes('quiet') });
  await stream.watch({ key: bytes('quiet'), progressNotify: true, startRevision: 1e9 });
  await stream.watch({ key: bytes('quiet'), progressNotify: true });
  const { revision } = await kv.put('elsewhere', '');
  await stream.next(({ header }) => Number(header.revision) === revision);
  const notices = stream.responses.filter(({ created }) => !created);
  expect(new Set(notices.map(({ watchId, events }) => `${watchId}: ${events.length}`))).toEqual(new Set(['2: 0']));
});

test('no progress is reported while a watch starts in the future, and a negative start is refused', async () => {
  const stream = api.open('Watch/Watch');
  const { watchId } = await stream.watch({ key: bytes('later'), startRevision: 1e9 });
  stream.call.write({ progressRequest: {} });
  expect(await stream.ask({ cancelRequest: { watchId } })).toMatchObject({ watchId, canceled: true });
  await stream.progress();
  const refused = await stream.watch({ key: bytes('later'), startRevision: -1 });
  expect(refused).toMatchObject({ canceled: true, cancelReason: expect.stringContaining('compacted') });
});

test('watches of one range share one on the replicas, and each gets its own events', async () => {
  const client = await cluster.connect();
  const open = openWatchesOf(client);
  const { api: own } = await gatewayOn(client);
  const write = async (key: string) => Number((await own.put(`shared/${key}`)).header.revision);
  const first = await write('a');
  const [one, other] = [own.open('Watch/Watch'), own.open('Watch/Watch')];
  for (const more of [{}, { filters: ['Noput'] }, { startRevision: first + 2 }])
    await one.watch({ ...prefix('shared/'), ...more });
  await other.watch(prefix('shared/'));
  expect(open.size).toBe(1);
  await other.watch({ ...prefix('shared/'), startRevision: first });
  await write('b');
  await write('c');
  await own.call('KV/DeleteRange', { key: bytes('shared/a') });
  await Promise.all([one.progress(), other.progress()]);
  const seen = [one.eventsOf('0'), one.eventsOf('1'), one.eventsOf('2'), other.eventsOf('0'), other.eventsOf('1')];
  expect(seen.map((events) => revisionsOf(events).map((revision) => revision - first))).toEqual([
    [1, 2, 3],
    [3],
    [2, 3],
    [1, 2, 3],
    [0, 1, 2, 3],
  ]);
  expect(open.size, 'the one from the past has caught up').toBe(1);
});

test('watches that come and go amid writes each get every revision from their start, once', async () => {
  const random = new SeededRandom(18);
  let revision = (await kv.put('churn', '')).revision;
  const floor = revision;
  const stream = api.open('Watch/Watch');
  const starts = new Map<string, number>();
  for (let round = 0; round < 60; round++) {
    const writes = Array.from({ length: random.between(1, 4) }, () => kv.put('churn', ''));
    const startRevision = random.chance(0.4) ? 0 : Math.max(floor, revision + 2 - random.between(0, 12));
    const { watchId, header } = await stream.watch({ key: bytes('churn'), startRevision });
    starts.set(watchId, startRevision || Number(header.revision) + 1);
    if (random.chance(0.3)) {
      const cancelled = random.pick([...starts.keys()]);
      starts.delete(cancelled);
      stream.call.write({ cancelRequest: { watchId: cancelled } });
    }
    revision = Math.max(...(await Promise.all(writes)).map((each) => each.revision));
  }
  ({ revision } = await kv.put('churn', ''));
  await stream.progress();
  expect(starts.size).toBeGreaterThan(20);
  for (const [id, start] of starts) {
    expect(revisionsOf(stream.eventsOf(id))).toEqual(
      Array.from({ length: revision - start + 1 }, (_, at) => start + at),
    );
  }
});

test('a large revision is one response, or fragments if they are allowed', async () => {
  for (const index of [1, 2, 3]) await kv.put(`big/${index}`, Buffer.alloc(0.7 * MIB));
  const stream = api.open('Watch/Watch');
  await stream.watch({ ...prefix('big/'), prevKv: true });
  await stream.watch({ ...prefix('big/'), prevKv: true, fragment: true });
  stream.call.end();
  await kv.delete({ prefix: 'big/' });
  await Promise.all([stream.awaitEvents('0', 3), stream.awaitEvents('1', 3)]);
  const shapeOf = (id: string) =>
    stream.responses.flatMap(({ watchId, created, events, fragment }) =>
      watchId === id && !created ? `${events.length} ${fragment}` : [],
    );
  expect([shapeOf('0'), shapeOf('1')]).toEqual([['3 false'], ['1 true', '1 true', '1 false']]);
});

test.each([
  ['a stream', { streamBytes: MIB }],
  ['all streams', { allStreamsBytes: MIB }],
])(
  'a reader that stops costs no more than the limit for %s, holds up nobody, and then misses nothing',
  async (_, limits) => {
    const [WATCHES, PUTS] = [4, 40];
    const { url, api: tight } = await gatewayOn(await cluster.connect(), { limits });
    const [slow, quick] = [tight.open('Watch/Watch'), tight.open('Watch/Watch')];
    for (let count = 0; count < WATCHES; count++) await slow.watch({ key: bytes('flood') });
    await quick.watch({ key: bytes('flood') });
    let mostUnsent = 0;
    const send = StreamCall.prototype.send;
    const spy = vi.spyOn(StreamCall.prototype, 'send').mockImplementation(function (this: Message, ...args) {
      send.apply(this, args);
      mostUnsent = Math.max(mostUnsent, this.unsentBytes);
    });
    defer(() => spy.mockRestore());

    slow.call.pause();
    const written: number[] = [];
    // The client's own buffers take the first responses.
    while (written.length < PUTS || (await metricOf(url, WATCHES_SERVED)) > 1) {
      written.push((await kv.put('flood', Buffer.alloc(MIB / 8))).revision);
      await quick.awaitEvents('0', written.length);
      expect(written.length).toBeLessThan(10 * PUTS);
    }
    slow.call.resume();
    for (let id = 0; id < WATCHES; id++)
      expect(revisionsOf(await slow.awaitEvents(`${id}`, written.length))).toEqual(written);
    expect(mostUnsent).toSatisfy((most) => most > MIB / 2 && most < 2.1 * MIB);
  },
);

test('a response over the limit for a stream waits while all streams are at theirs', async () => {
  const client = await cluster.connect();
  const open = openWatchesOf(client);
  const stream = (await gatewayOn(client, { limits: { streamBytes: MIB / 2 } })).api.open('Watch/Watch');
  await stream.watch({ key: bytes('wide') });
  const isReached = vi.spyOn(SharedByteLimit.prototype, 'isReached', 'get').mockReturnValue(true);
  defer(() => isReached.mockRestore());
  await kv.put('wide', 'small');
  await stream.awaitEvents('0', 1);
  await kv.put('wide', Buffer.alloc(MIB));
  await eventually(() => expect(open.size).toBe(0));
  expect(stream.eventsOf('0')).toHaveLength(1);
  isReached.mockRestore();
  await stream.awaitEvents('0', 2);
});

test('a watch that is cancelled, or whose stream is, leaves nothing open', async () => {
  const open = openWatchesOf(kv);
  const stream = api.open('Watch/Watch');
  for (const key of ['a', 'b']) await stream.watch({ key: bytes(key) });
  expect(await stream.ask({ cancelRequest: { watchId: 0 } })).toMatchObject({ watchId: '0', canceled: true });
  expect(open.size).toBe(1);
  stream.call.cancel();
  await eventually(() => expect(open.size).toBe(0));
});

test('a gateway that stops sends what a stream has waiting, and then tells it to resume elsewhere', async () => {
  const client = await cluster.connect();
  const open = openWatchesOf(client);
  const gateway = await gatewayOn(client, { limits: { streamBytes: MIB, stopMs: 60_000 } });
  const stream = gateway.api.open('Watch/Watch');
  await stream.watch({ key: bytes('unread') });
  stream.call.pause();
  while (open.size > 0) await kv.put('unread', Buffer.alloc(MIB / 8));
  const stopped = gateway.stop();
  stream.call.resume();
  expect(await stream.ended).toEqual({ status: 'UNAVAILABLE', details: 'etcdserver: server stopped' });
  await stopped;
});
