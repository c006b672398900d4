// Taking a lock: a place in its line, and a wait for the front that a signal or a timeout can end.
import { onAbort } from '../abort.js';
import { optionsOf, positiveOrUnset } from '../api/arguments.js';
import { termsOf, WAIT_OPTIONS } from '../api/call-runner.js';
import { DeadlineTimer, now } from '../deadline-timer.js';
import { defaultLockTtlMs } from '../defaults.js';
import { aborted, CLOSED, unavailable } from '../errors.js';
import type { Bytes, Lock } from '../types/index.js';
import { whenRoomToJoin } from './join-limit.js';
import { LockContender } from './lock-contender.js';
import type { LockQueue } from './lock-queue.js';
import { hasCode } from './retry.js';

const TIMED_OUT = { message: 'the lock was not free in time: raise timeoutMs, or try again', reason: 'lock-timeout' };

export async function acquire(line: LockQueue, value: Bytes, options: unknown): Promise<Lock> {
  return lockOf(await waitForTurn(line, value, options));
}

export function waitForTurn(line: LockQueue, value: Bytes, options: unknown): Promise<LockContender> {
  return withPlace(line, value, options, async (place) => {
    await place.reachFront(true);
    return place;
  });
}

export function tryAcquire(line: LockQueue, options: unknown): Promise<Lock | undefined> {
  return withPlace(line, '', options, async (place) => {
    if (await place.reachFront(false)) return lockOf(place);
    await place.abandon();
    return undefined;
  });
}

function lockOf(place: LockContender): Lock {
  const { key, token, held, signal } = place;
  return { key, token, held, signal, release: (options) => place.leave(options) };
}

/** If it throws, the place has been given up. */
async function withPlace<Result>(
  line: LockQueue,
  value: Bytes,
  options: unknown,
  wait: (place: LockContender) => Promise<Result>,
): Promise<Result> {
  const fields = optionsOf(options, ['ttlMs', ...WAIT_OPTIONS]);
  const ttlMs = positiveOrUnset(fields.ttlMs, 'ttlMs') || defaultLockTtlMs(line.kv.connection.cluster);
  const patience = patienceOf(termsOf(fields, Infinity));
  const { signal } = patience;
  let place: LockContender | undefined;
  try {
    const joined = await whenRoomToJoin(line, signal, async () => {
      place = new LockContender(line, await line.kv.lease({ ttlMs, keepAlive: true, signal }));
      signal.throwIfAborted();
      onAbort(signal, () => place?.end(signal.reason));
      await place.join(value);
      return place;
    });
    return await wait(joined);
  } catch (error) {
    const cause = [place?.signal, signal].find((each) => each?.aborted)?.reason ?? error;
    await place?.abandon();
    if (line.kv.connection.closed.aborted) throw unavailable(CLOSED);
    // Only the grant can be left in doubt, and a lease without keys changes nothing.
    if (!hasCode(cause, 'OUTCOME_UNKNOWN')) throw cause;
    throw unavailable({ message: 'no lease was granted for the lock in time: try again', reason: 'timeout', cause });
  } finally {
    patience.stop();
  }
}

interface Patience {
  /** Aborts with the error to throw. */
  readonly signal: AbortSignal;
  stop(): void;
}

function patienceOf({ signal, timeoutMs }: ReturnType<typeof termsOf>): Patience {
  if (signal?.aborted) throw unavailable(aborted(signal.reason));
  const controller = new AbortController();
  const alarm = new DeadlineTimer(() => controller.abort(unavailable(TIMED_OUT)));
  alarm.set(now() + timeoutMs);
  const stopListening = signal && onAbort(signal, () => controller.abort(unavailable(aborted(signal.reason))));
  return {
    signal: controller.signal,
    stop() {
      alarm.clear();
      stopListening?.();
    },
  };
}
