import { CLIENT_LIMITS, prefixRange, type StoreClient, type WatchEvent } from '@strongkv/client';
import { generateKeyFile, utf8 } from '@strongkv/wire';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Semaphore } from '../src/core/watches/semaphore.js';
import { LiveCluster } from './support/live-cluster.js';

let live: LiveCluster;
let kv: StoreClient;

beforeAll(async () => {
  live = await LiveCluster.start(3);
  kv = await live.connect();
});
afterAll(() => live.stop());

async function take(watch: AsyncIterable<WatchEvent>, count: number): Promise<WatchEvent[]> {
  const events: WatchEvent[] = [];
  for await (const event of watch) if (events.push(event) === count) break;
  return events;
}

test('a watch sees the writes that follow it at once, and none from before', async () => {
  await kv.put('a/old', '0');
  const watch = kv.watch({ prefix: 'a/', previous: true });
  const [{ revision }] = await Promise.all([kv.put('a/old', '1'), kv.put('b', ''), kv.delete('a/old')]);
  const events = await take(watch, 2);
  expect(events.map((each) => [each.type, each.key, each.revision, each.entry?.text(), each.previous?.text()])).toEqual(
    [
      ['put', 'a/old', revision, '1', '0'],
      ['delete', 'a/old', revision + 2, undefined, '1'],
    ],
  );
  expect(await watch.ready).toBe(revision - 1);
});

test('a range, a key and an old or a future revision', async () => {
  const { revision } = await kv.put('r/a', '');
  const future = kv.watch({ key: 'r/b', fromRevision: revision + 2 });
  for (const key of ['r/b', 'r/b', 'r/c', 'r/bb']) await kv.put(key, '');
  const past = await take(kv.watch({ start: 'r/a', end: 'r/c', fromRevision: revision }), 4);
  expect(past.map(({ key }) => key)).toEqual(['r/a', 'r/b', 'r/b', 'r/bb']);
  expect(await take(future, 1)).toMatchObject([{ revision: revision + 2, entry: { version: 2 }, previous: undefined }]);
});

test.each([{ key: undefined }, { key: 'a', prefix: 'a' }, { fromRevision: 0 }, { prefx: 'a' }, { previous: 1 }])(
  '%j is refused',
  (options) => expect(() => kv.watch(options as object)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' })),
);

test('a revision that is larger than a span arrives as one batch', async () => {
  await Promise.all(Array.from({ length: 1200 }, (_, index) => kv.put(`many/${index}`, 'x')));
  const watch = kv.watch({ prefix: 'many/' });
  const { revision } = await kv.delete({ prefix: 'many/' });
  const { value } = await watch.batches()[Symbol.asyncIterator]().next();
  watch.close();
  expect([value.events.length, value.revision]).toEqual([1200, revision]);
});

test('300 watches on one client each get their own event', async () => {
  const keys = Array.from({ length: 300 }, (_, index) => `own/${index}`);
  const taken = keys.map((key) => take(kv.watch({ key }), 1));
  await Promise.all(keys.map((key) => kv.put(key, key)));
  expect((await Promise.all(taken)).map(([event]) => event?.entry?.text())).toEqual(keys);
});

test('a reader that stops is sent no more, holds up nobody, and misses nothing', async () => {
  const slow = await live.connect();
  let receivedBytes = 0;
  slow.connection.observe((replica, event) => {
    const isSpan = replica === 0 && event.type === 'message' && event.message.type === 'span';
    if (isSpan) receivedBytes += event.message.reply.outcomes.length;
  });
  const stopped = slow.watch({ key: 'large' });
  const other = slow.watch({ key: 'after-large' });
  await Promise.all([stopped.ready, other.ready]);
  for (let count = 0; count < 10; count++) await kv.put('large', new Uint8Array(400_000));
  await kv.put('after-large', '');
  await take(other, 1);
  expect(receivedBytes).toBeLessThan(2_500_000);
  expect((await take(stopped, 10)).map(({ entry }) => entry?.version)).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10]);
});

test('a watch on quiet keys shows progress, by itself and on request', async () => {
  const { revision: first } = await kv.put('busy', '');
  const spans = kv.spans({ range: prefixRange(utf8('quiet/')), fromRevision: first, previous: false });
  expect((await spans.next()).value).toEqual({ events: [], revision: first });
  const { revision } = await kv.put('busy', '');
  spans.reach(revision);
  expect((await spans.next()).value).toEqual({ events: [], revision });
  spans.close();
});

test('compaction at an unseen delete gives the event, and past it COMPACTED', async () => {
  await kv.put('gone', '');
  const { revision } = await kv.delete('gone');
  await kv.compact(revision);
  const watchFromDelete = (): Promise<WatchEvent[]> => take(kv.watch({ key: 'gone', fromRevision: revision }), 1);
  expect(await watchFromDelete()).toMatchObject([{ type: 'delete', revision }]);
  await kv.compact((await kv.put('busy', '')).revision);
  await expect(watchFromDelete()).rejects.toMatchObject({ code: 'COMPACTED', compactRevision: revision + 1 });
});

test('a watch ends with the grant that covers it, and with the key', async () => {
  const key = generateKeyFile();
  for (const prefix of ['one/', 'two/']) await kv.access.grant(key.publicKey, { role: 'read', prefix });
  const reader = await live.connect({ key });
  await expect(reader.watch({ prefix: 'three/' }).ready).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  const [one, two] = [reader.watch({ prefix: 'one/' }), reader.watch({ prefix: 'two/' })];
  await Promise.all([one.ready, two.ready]);
  await kv.access.revoke(key.publicKey, { prefix: 'one/' });
  await kv.put('one/secret', '');
  await expect(take(one, 1)).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await kv.access.revoke(key.publicKey);
  await expect(take(two, 1)).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
});

test('a signal, close, and closing the client each end the loop', async () => {
  const [other, controller] = [await live.connect(), new AbortController()];
  const watches = [
    kv.watch({ signal: controller.signal }),
    kv.watch(),
    other.watch(),
    kv.watch({ signal: AbortSignal.abort() }),
  ];
  const loops = Promise.all(watches.map((watch) => take(watch, 1)));
  await Promise.allSettled(watches.map(({ ready }) => ready));
  controller.abort();
  watches[1]?.close();
  await other.close();
  expect(await loops).toEqual([[], [], [], []]);
  await expect(take(other.watch(), 1)).rejects.toMatchObject({ code: 'UNAVAILABLE', reason: 'closed' });
});

test('only a few watches gather a large revision at once, and the others follow', async () => {
  const KEYS = 12;
  await Promise.all(Array.from({ length: KEYS }, (_, index) => kv.put(`heavy/${index}`, new Uint8Array(300_000))));
  const { revision } = await kv.delete({ prefix: 'heavy/' });
  const mayGoOn = new Set();
  let most = 0;
  const { take, giveUp } = Semaphore.prototype;
  vi.spyOn(Semaphore.prototype, 'take').mockImplementation(function (follower) {
    const mayGo = take.call(this, follower);
    if (mayGo) most = Math.max(most, mayGoOn.add(follower).size);
    return mayGo;
  });
  vi.spyOn(Semaphore.prototype, 'giveUp').mockImplementation(function (follower) {
    mayGoOn.delete(follower);
    giveUp.call(this, follower);
  });
  onTestFinished(() => void vi.restoreAllMocks());

  const open = () => kv.watch({ prefix: 'heavy/', fromRevision: revision, previous: true });
  const watches = Array.from({ length: 5 }, open);
  const batches = await Promise.all(watches.map((watch) => watch.batches()[Symbol.asyncIterator]().next()));
  for (const watch of watches) watch.close();
  expect(batches.map(({ value }) => value.events.length)).toEqual(watches.map(() => KEYS));
  expect(most).toBe(CLIENT_LIMITS.largeRevisions);
});
