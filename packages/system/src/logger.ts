// A server's log: JSON lines on standard output.
import { write } from 'node:fs';
import { type Logger, pino } from 'pino';
import { LogWriter } from './log-writer.js';

const STDOUT = 1;
const STDERR = 2;

// `fs.write` runs on another thread, so not even a paused terminal or a hung disk blocks the event loop. pino's own
// destination would throw on a full disk, and then try for ever to write the rest at exit.
const writer: LogWriter = new LogWriter({
  write: (bytes, done) => write(STDOUT, bytes, done),
  onFailure: ({ message }) =>
    write(STDERR, `Log lines are being dropped, as they cannot be written: ${message}\n`, () => {}),
  onRecovery: (linesDropped) => pino({}, writer).warn({ linesDropped }, 'dropped lines of this log'),
});

export function createLogger(level: string): Logger {
  return pino({ level }, writer);
}

/** The number of lines dropped since the process started. */
export function droppedLogLines(): number {
  return writer.droppedLines;
}
