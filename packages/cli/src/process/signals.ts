// Stopping on a signal, and ending the process.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** How long a command that is stopping waits for the reader of its output. */
export const OUTPUT_GRACE_MS = 1000;

let stopping: AbortController | undefined;

/**
 * For a command that runs until it is told to stop, and then has to tidy up. Repeats are ignored, because one Ctrl-C
 * arrives twice under `npm start`: from the terminal, and from npm.
 */
export function stopSignal(): AbortSignal {
  if (stopping === undefined) {
    stopping = new AbortController();
    // Each write that waits listens to it.
    setMaxListeners(0, stopping.signal);
    for (const name of STOP_SIGNALS) process.on(name, () => stopping?.abort());
  }
  return stopping.signal;
}

export const handlesStopSignals = (): boolean => stopping !== undefined;

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

/** How often, and how far apart, to look for the end of a write that is under way. */
const WRITE_POLLS = { count: 50, gapMs: 10 } as const;

/**
 * Node ends once all output is written. A command that handles the stop signals could not be ended by one meanwhile,
 * so its output gets only a moment.
 */
export function exitWith(status: number): void {
  process.exitCode = status;
  if (handlesStopSignals()) setTimeout(() => exitNow(status), OUTPUT_GRACE_MS).unref();
}

async function exitNow(status: number): Promise<void> {
  for (let poll = 0; poll < WRITE_POLLS.count; poll++) {
    if (!process.getActiveResourcesInfo().includes('FSReqCallback')) process.exit(status);
    await sleep(WRITE_POLLS.gapMs);
  }
  // A thread is stuck in a write, as to a paused terminal, and `exit` would wait for it. Service managers take an end
  // by SIGTERM as a clean one.
  process.removeAllListeners('SIGTERM');
  process.kill(process.pid, status === 0 ? 'SIGTERM' : 'SIGKILL');
}
