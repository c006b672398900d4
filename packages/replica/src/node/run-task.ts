import type { ReadResult, Task } from '#storage';
import { REPLICA_LIMITS } from '../limits.js';
import type { Ports } from './ports.js';

const READS_BETWEEN_CLOCK_CHECKS = 32;

/** Brings a task its reads, in slices, so that a long one never makes the protocol's timers late. */
export function runTask<Result>(task: Task<Result>, ports: Ports, onDone: (result: Result) => void): void {
  function resume(answer: ReadResult): void {
    const sliceEndMs = ports.now().monotonicMs + REPLICA_LIMITS.sliceMs;
    let step = task.next(answer);
    for (let reads = 1; !step.done; reads++) {
      if (typeof step.value !== 'string') {
        ports.store.scan(step.value, resume);
        return;
      }
      const value = ports.store.get(step.value);
      if (reads % READS_BETWEEN_CLOCK_CHECKS === 0 && ports.now().monotonicMs >= sliceEndMs) {
        ports.defer(() => resume(value));
        return;
      }
      step = task.next(value);
    }
    onDone(step.value);
  }
  resume(undefined);
}
