// Taking a lock: joining its queue and waiting to be first. A signal or a timeout ends the wait.
import { onAbort } from '../abort.js';
import { kindOf, optionsOf, positiveOrUnset } from '../api/arguments.js';
import { termsOf, WAIT_OPTIONS } from '../api/call-runner.js';
import { ASYNC_DISPOSE } from '../api/disposal.js';
import { DeadlineTimer, now } from '../deadline-timer.js';
import { defaultLockTtlMs } from '../defaults.js';
import { aborted, CLOSED, invalid, unavailable } from '../errors.js';
import type { Bytes, Lock } from '../types/index.js';
import { whenRoomToJoin } from './join-limit.js';
import { LockContender } from './lock-contender.js';
import type { LockQueue } from './lock-queue.js';
import { hasCode } from './retry.js';

const TIMED_OUT = { message: 'the lock was not free in time: raise timeoutMs, or try again', reason: 'lock-timeout' };

export async function acquire(queue: LockQueue, value: Bytes, options: unknown): Promise<Lock> {
  return lockOf(await waitForTurn(queue, value, options));
}

export function waitForTurn(queue: LockQueue, value: Bytes, options: unknown): Promise<LockContender> {
  return withContender(queue, value, options, async (contender) => {
    await contender.reachFront(true);
    return contender;
  });
}

export function tryAcquire(queue: LockQueue, options: unknown): Promise<Lock | undefined> {
  return withContender(queue, '', options, async (contender) => {
    if (await contender.reachFront(false)) return lockOf(contender);
    await contender.abandon();
    return undefined;
  });
}

function lockOf(contender: LockContender): Lock {
  const { key, token, held, signal } = contender;
  return {
    key,
    token,
    held,
    signal,
    release: (options) => contender.leave(options),
    [ASYNC_DISPOSE]: () => contender.abandon(),
  };
}

export async function runUnderLock<Result>(
  queue: LockQueue,
  work: (lock: Lock) => Result,
  options: unknown,
): Promise<Awaited<Result>> {
  if (typeof work !== 'function') throw invalid(`the work must be a function, not ${kindOf(work)}`);
  const contender = await waitForTurn(queue, '', options);
  try {
    const result = await work(lockOf(contender));
    // Work that outlasted its lock may have run beside another's. If it blocked, no timer has told of that yet.
    queue.kv.leases.endIfOverdue(contender.lease);
    if (contender.signal.reason?.reason !== 'released') contender.signal.throwIfAborted();
    return result;
  } finally {
    await contender.abandon();
  }
}

/** If it throws, the contender has left the queue. */
async function withContender<Result>(
  queue: LockQueue,
  value: Bytes,
  options: unknown,
  wait: (contender: LockContender) => Promise<Result>,
): Promise<Result> {
  const fields = optionsOf(options, ['ttlMs', ...WAIT_OPTIONS]);
  const ttlMs = positiveOrUnset(fields.ttlMs, 'ttlMs') || defaultLockTtlMs(queue.kv.cluster);
  const waitLimit = waitLimitOf(termsOf(fields, Infinity));
  const { signal } = waitLimit;
  let contender: LockContender | undefined;
  try {
    const joined = await whenRoomToJoin(queue, signal, async () => {
      contender = new LockContender(queue, await queue.kv.lease({ ttlMs, keepAlive: true, signal }));
      signal.throwIfAborted();
      onAbort(signal, () => contender?.end(signal.reason));
      await contender.join(value);
      return contender;
    });
    return await wait(joined);
  } catch (error) {
    const cause = [contender?.signal, signal].find((each) => each?.aborted)?.reason ?? error;
    await contender?.abandon();
    if (queue.kv.connection.closed.aborted) throw unavailable(CLOSED);
    // Only the grant can be left in doubt, and a lease without keys changes nothing.
    if (!hasCode(cause, 'OUTCOME_UNKNOWN')) throw cause;
    throw unavailable({ message: 'no lease was granted for the lock in time: try again', reason: 'timeout', cause });
  } finally {
    waitLimit.stop();
  }
}

interface WaitLimit {
  /** Aborts with the error to throw. */
  readonly signal: AbortSignal;
  stop(): void;
}

function waitLimitOf({ signal, timeoutMs }: ReturnType<typeof termsOf>): WaitLimit {
  if (signal?.aborted) throw unavailable(aborted(signal.reason));
  const controller = new AbortController();
  const timer = new DeadlineTimer(() => controller.abort(unavailable(TIMED_OUT)));
  timer.set(now() + timeoutMs);
  const stopListening = signal && onAbort(signal, () => controller.abort(unavailable(aborted(signal.reason))));
  return {
    signal: controller.signal,
    stop() {
      timer.clear();
      stopListening?.();
    },
  };
}
