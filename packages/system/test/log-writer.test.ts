import { expect, it, vi } from 'vitest';
import { LogWriter } from '../src/log-writer.js';

/** A disk or a pipe that takes `room` more bytes, a few at a time, and then fails with `code`. */
function writerOn(code: string, room: number, bytesAtOnce = 3) {
  const target = {
    room,
    text: '',
    onFailure: vi.fn(),
    onRecovery: vi.fn(),
    write(bytes: Buffer, done: (error: Error | null, written: number) => void) {
      const taken = bytes.subarray(0, Math.min(target.room, bytesAtOnce));
      target.room -= taken.length;
      target.text += taken;
      setImmediate(() => done(taken.length > 0 ? null : Object.assign(new Error(code), { code }), taken.length));
    },
  };
  return { target, writer: new LogWriter(target) };
}

const until = (check: () => void) => vi.waitFor(check, { timeout: 60_000, interval: 5 });

it('drops what a full disk refuses, and starts on a line of its own when there is room again', async () => {
  const { target, writer } = writerOn('ENOSPC', 'first\nsec'.length);
  for (const line of ['first\n', 'second\n', 'third\n']) writer.write(line);
  await until(() => expect(writer.droppedLines).toBe(2));
  writer.write('fourth\n');
  await until(() => expect(writer.droppedLines).toBe(3));
  expect(target.onRecovery).not.toHaveBeenCalled();

  target.room = 100;
  writer.write('fifth\n');
  await until(() => expect(target.onRecovery.mock.calls).toEqual([[3]]));
  expect(target.text).toBe('first\nsec\nfifth\n');
  expect(target.onFailure).toHaveBeenCalledOnce();
});

it('keeps 4 MiB for a reader that stalls, in order, and drops the rest', async () => {
  const { target, writer } = writerOn('EAGAIN', 10, 65_536);
  const lines = Array.from({ length: 5000 }, (_, index) => `${String(index).padEnd(1023)}\n`);
  for (const line of lines) writer.write(line);
  expect(writer.droppedLines).toBe(5000 - 4096);
  await until(() => expect(target.room).toBe(0));

  target.room = Number.POSITIVE_INFINITY;
  await until(() => expect(target.onRecovery.mock.calls).toEqual([[5000 - 4096]]));
  expect(target.text === lines.slice(0, 4096).join('')).toBe(true);
  expect(target.onFailure).not.toHaveBeenCalled();
});
