// A backup reads from scripted replicas, in virtual time.

import { Chunker } from '@strongkv/storage';
import { ClientMessage } from '@strongkv/wire';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { BackupReader } from '../src/api/admin/backup-reader.js';
import { Members } from './support/members.js';

const CHUNKS = 100;
const FAST_MS = 5;
const chunker = new Chunker(100);
const most = chunker.add([{ key: 'k', value: Uint8Array.from({ length: CHUNKS * 100 - 50 }, (_, at) => at % 251) }]);
const { chunks: last, snapshot } = chunker.finish(new Members([1, 2, 3]).cluster, 7);
const chunks = [...most, ...last];

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => vi.useRealTimers());

const replica = (tookMs, answer = (chunk) => chunk) => ({ tookMs, answer });

function connectionTo(replicas) {
  const observers = new Set();
  const links = replicas.map(({ tookMs, answer }, index) => ({
    isUp: true,
    send(frame) {
      const { part } = ClientMessage.decode(frame);
      const message = { type: 'part', height: snapshot.height, part, data: answer(chunks[part - 1]) };
      setTimeout(() => [...observers].map((observer) => observer(index, { type: 'message', message })), tookMs);
    },
  }));
  const observeUntil = (isDone) =>
    new Promise((resolve) => {
      const observer = (index, event) => isDone(index, event) && resolve(observers.delete(observer));
      observers.add(observer);
    });
  return { links, observeUntil };
}

/** Gives the time that it took to get every chunk right, or the error. */
async function backUp(...replicas) {
  const startMs = performance.now();
  const read = async () => {
    const got = [];
    for await (const chunk of new BackupReader(connectionTo(replicas), snapshot).chunks()) got.push(chunk);
    expect(got).toEqual(chunks);
    return performance.now() - startMs;
  };
  const outcome = read().catch((error) => error);
  await vi.runAllTimersAsync();
  return outcome;
}

test('all replicas are read at once', async () => {
  expect(await backUp(replica(FAST_MS), replica(FAST_MS))).toBe((CHUNKS / 2) * FAST_MS);
});

test.each([
  ['is slow', replica(20 * FAST_MS)],
  ['answers just in time', replica(9000)],
  ['alters its chunks', replica(1, (chunk) => chunk.map((byte) => byte ^ 1))],
  ['has nothing', replica(1, () => undefined)],
])('a replica that %s sets no pace', async (_name, liar) => {
  expect(await backUp(liar, replica(FAST_MS))).toBeLessThan(1.1 * CHUNKS * FAST_MS);
});

test('a replica that failed once is used again, and not left for a slow liar', async () => {
  let asked = 0;
  const stumbling = replica(FAST_MS, (chunk) => (++asked === 3 ? undefined : chunk));
  expect(await backUp(replica(9000), stumbling)).toBeLessThan(2 * CHUNKS * FAST_MS);
});

test('a snapshot that no replica gives is an error', async () => {
  const empty = replica(1, () => undefined);
  expect(await backUp(empty, empty)).toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringMatching(/no replica gives/),
  });
});

describe('when a newer checkpoint has been certified', () => {
  const newerChunker = new Chunker(100);
  newerChunker.add([{ key: 'k', value: Uint8Array.of(1) }]);
  const { cluster } = new Members([1, 2, 3]);
  const newer = newerChunker.finish(cluster, 9).snapshot;

  /** Three members, and an observer last. All hold the newer snapshot. */
  function clientOf(holdersOfOlder) {
    const observed = { ...cluster, observers: [{ id: 'observer' }] };
    let observer = () => {};
    const links = [0, 1, 2, 3].map((index) => ({
      isUp: true,
      send(frame) {
        const { height } = ClientMessage.decode(frame).checkpoint;
        const held = height === newer.height ? newer : holdersOfOlder.includes(index) ? snapshot : undefined;
        observer(index, { type: 'message', message: { type: 'part', height, part: 0, data: held?.encodedManifest } });
      },
    }));
    const observeUntil = (isDone) =>
      new Promise((resolve) => {
        observer = (index, event) => isDone(index, event) && resolve();
      });
    const execute = async () => ({ result: { type: 'checkpoints', certified: newer } });
    return { cluster: observed, connection: { cluster: observed, core: {}, links, observeUntil }, execute };
  }

  test.each([
    ['more than t members', 7, [0, 1]],
    ['t members', 9, [0]],
    ['t members and an observer', 9, [0, 3]],
    ['nobody', 9, []],
  ])('and the older is held by %s, height %i is read', async (_name, height, holders) => {
    expect((await BackupReader.open(clientOf(holders), snapshot)).snapshot.height).toBe(height);
  });
});
