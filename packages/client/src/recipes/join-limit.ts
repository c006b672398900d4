// A client's contenders for one lock join its queue a few at a time, in the order in which they came. All at once, their
// reads and watches would stand before the renewals on each connection, until the leases were lost.
import { onAbort } from '../abort.js';
import { CLIENT_LIMITS } from '../limits.js';
import type { LockQueue } from './lock-queue.js';

interface Joiners {
  active: number;
  /** Oldest first. They have no lease yet. */
  readonly waiting: Set<() => void>;
}

const joinersByClient = new WeakMap<object, Map<string, Joiners>>();

/** Runs `join` when there is room. Throws the signal's reason if that aborts first. */
export async function whenRoomToJoin<Result>(
  queue: LockQueue,
  signal: AbortSignal,
  join: () => Promise<Result>,
): Promise<Result> {
  const byQueue = joinersByClient.get(queue.kv) ?? new Map<string, Joiners>();
  const joiners = byQueue.get(queue.prefix) ?? { active: 0, waiting: new Set() };
  joinersByClient.set(queue.kv, byQueue.set(queue.prefix, joiners));
  if (joiners.active < CLIENT_LIMITS.lockJoiners) joiners.active++;
  else await untilCalled(joiners, signal);
  try {
    return await join();
  } finally {
    const [next] = joiners.waiting;
    if (next) next();
    else if (--joiners.active === 0) byQueue.delete(queue.prefix);
  }
}

function untilCalled({ waiting }: Joiners, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const call = (): void => {
      waiting.delete(call);
      stopListening();
      resolve();
    };
    const stopListening = onAbort(signal, () => {
      waiting.delete(call);
      reject(signal.reason);
    });
    waiting.add(call);
  });
}
