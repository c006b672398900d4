import { StrongKvError } from '@strongkv/wire';
import { DeadlineTimer, now } from '../deadline-timer.js';
import { CLIENT_LIMITS } from '../limits.js';

export function hasCode(error: unknown, ...codes: readonly string[]): error is StrongKvError {
  return error instanceof StrongKvError && codes.includes(error.code);
}

function pause(ms: number): Promise<void> {
  return new Promise((resolve) => new DeadlineTimer(resolve).set(now() + ms));
}

/** Repeats a call that is safe to repeat, until it has a result, the signal aborts or the client is closed. */
export async function persist<Result>(signal: AbortSignal | undefined, call: () => Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      const mayPass = hasCode(error, 'UNAVAILABLE', 'OUTCOME_UNKNOWN', 'COMPACTED') && error.reason !== 'closed';
      if (!mayPass || signal?.aborted) throw error;
    }
    await pause(CLIENT_LIMITS.lockRetryMs);
  }
}
