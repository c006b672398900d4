import { StrongKvError } from '@strongkv/wire';
import { sleep } from '../deadline-timer.js';
import { CLIENT_LIMITS } from '../limits.js';

export function hasCode(error: unknown, ...codes: readonly string[]): error is StrongKvError {
  return error instanceof StrongKvError && codes.includes(error.code);
}

/** Repeats a call that is safe to repeat, until it has a result, the signal aborts or the client is closed. */
export async function retry<Result>(signal: AbortSignal | undefined, call: () => Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      const mayPass = hasCode(error, 'UNAVAILABLE', 'OUTCOME_UNKNOWN', 'COMPACTED') && error.reason !== 'closed';
      if (!mayPass || signal?.aborted) throw error;
    }
    await sleep(CLIENT_LIMITS.lockRetryMs);
  }
}
