// The end of the process, which output that nobody reads must not hold up.
import { setTimeout as sleep } from 'node:timers/promises';
import { handlesStopSignals, OUTPUT_GRACE_MS } from './signals.js';

/** How often, and how far apart, to look for the end of a write that is under way. */
const LOOKS = { count: 50, gapMs: 10 } as const;

/**
 * Node ends once all output is written. A command that handles the stop signals could not be ended by one meanwhile,
 * so its output gets only a moment.
 */
export function exitWith(status: number): void {
  process.exitCode = status;
  if (handlesStopSignals()) setTimeout(() => exitNow(status), OUTPUT_GRACE_MS).unref();
}

async function exitNow(status: number): Promise<void> {
  for (let look = 0; look < LOOKS.count; look++) {
    if (!process.getActiveResourcesInfo().includes('FSReqCallback')) process.exit(status);
    await sleep(LOOKS.gapMs);
  }
  // A thread is stuck in a write, as to a paused terminal, and `exit` would wait for it. Service managers take an end
  // by SIGTERM as a clean one.
  process.removeAllListeners('SIGTERM');
  process.kill(process.pid, status === 0 ? 'SIGTERM' : 'SIGKILL');
}
