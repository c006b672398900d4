// The browser's socket, which shows only whole frames, on a slow line to a real replica.
import { expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { TestCluster } from '../support/cluster.js';
import { Line } from '../support/line.js';
import { eventually } from '../support/processes.js';

vi.mock(
  '../../packages/client/src/platform/node/socket.js',
  () => import('../../packages/client/src/platform/browser/socket.js'),
);

test('a page hears from its replica while a large value moves, in either direction', async () => {
  let frames = 0;
  class CountingSocket extends WebSocket {
    constructor(url: string) {
      super(url);
      this.addEventListener('message', () => frames++);
    }
  }
  vi.stubGlobal('WebSocket', CountingSocket);
  const line = await Line.to(await TestCluster.start({ replicas: 1 }));
  const kv = await line.connect();
  await kv.put('small', '');
  const large = Buffer.from(Array.from({ length: 1024 * 1024 }, (_, index) => index % 251));

  /** Heartbeats wait behind the value, so these frames are not their answers. */
  async function whileHeard<Result>(direction: 'up' | 'down', call: () => Promise<Result>): Promise<Result> {
    const moved = (): number => line.circuits.at(-1)[direction];
    line.throttle();
    const result = call();
    await eventually(() => expect(moved()).toBeGreaterThan(16 * 1024));
    const before = frames;
    await eventually(() => expect(frames).toBeGreaterThanOrEqual(before + 2));
    expect(moved()).toBeLessThan(large.length);
    line.release();
    return result;
  }
  await whileHeard('up', () => kv.put('large', large));
  const entry = await whileHeard('down', () => kv.get('large'));
  expect(large.equals(entry.value)).toBe(true);
  expect(line.circuits).toHaveLength(1);
});
