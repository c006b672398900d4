import { afterAll, beforeAll, expect, test } from 'vitest';
import type { StoreClient, WatchEvent } from '#client';
import { LiveCluster } from './support/live-cluster.js';

let live: LiveCluster;
let kv: StoreClient;

beforeAll(async () => {
  live = await LiveCluster.start(4);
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
