import { DamagedStoreError, type ReadResult, type Store, type Task } from '@strongkv/storage';
import { REPLICA_LIMITS } from '../../limits.js';
import type { Ports } from '../ports.js';

const READS_BETWEEN_CLOCK_CHECKS = 32;

/**
 * Runs a task and answers its reads, in slices, so that a long one never makes the protocol's timers late. If the store is
 * found damaged, or is stopped meanwhile, the task never ends. Between slices, `interrupt` may end it with a result.
 */
export function runTask<Result>(
  task: Task<Result>,
  store: Store,
  ports: Ports,
  onDone: (result: Result) => void,
  interrupt?: () => Result | undefined,
): void {
  function runSlice(answer: ReadResult): IteratorReturnResult<Result> | undefined {
    const sliceEndMs = ports.now().monotonicMs + REPLICA_LIMITS.sliceMs;
    let step = task.next(answer);
    for (let reads = 1; !step.done; reads++) {
      if (typeof step.value !== 'string') return void store.scan(step.value, resume);
      const value = store.get(step.value);
      if (reads % READS_BETWEEN_CLOCK_CHECKS === 0 && ports.now().monotonicMs >= sliceEndMs) {
        return void ports.defer(() => resume(value));
      }
      step = task.next(value);
    }
    return step;
  }

  function resume(answer: ReadResult): void {
    const early = store.isStopped ? undefined : interrupt?.();
    if (early !== undefined) return onDone(early);
    let end: IteratorReturnResult<Result> | undefined;
    try {
      end = store.isStopped ? undefined : runSlice(answer);
    } catch (error) {
      if (!(error instanceof DamagedStoreError)) throw error;
    }
    if (end) onDone(end.value);
  }
  resume(undefined);
}
