import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { BoundedSocket } from '../src/host/network/bounded-socket.js';

function newLink() {
  const sent = [];
  const socket = Object.assign(new EventEmitter(), { bufferedAmount: 0, send: ([name]) => sent.push(name) });
  return { sent, link: new BoundedSocket(socket, new PassThrough(), { frameBytes: 10, backlogBytes: 10 }) };
}

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

it('an unhurried frame leaves before the next one', () => {
  const { link, sent } = newLink();
  link.sendWithin([1], 10);
  expect(sent).toEqual([]);
  link.send([2]);
  vi.advanceTimersByTime(10);
  expect(sent).toEqual([1, 2]);
});

it('later unhurried frames do not put off the first', () => {
  const { link, sent } = newLink();
  link.sendWithin([1], 10);
  vi.advanceTimersByTime(9);
  link.sendWithin([2], 10);
  vi.advanceTimersByTime(1);
  expect(sent).toEqual([1, 2]);
});

it('only a few frames wait', () => {
  const { link, sent } = newLink();
  for (const name of [1, 2, 3, 4, 5]) link.sendWithin([name], 10);
  expect(sent).toEqual([1, 2, 3, 4, 5]);
});
