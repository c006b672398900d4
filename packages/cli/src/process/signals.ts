import { setMaxListeners } from 'node:events';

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
