import { stoppedStoreError } from '../errors.js';
import type { Store } from './store.js';

/** Stands in for a state that could not be opened, or is being replaced. */
export const ABSENT_STORE: Store = {
  isStopped: true,
  pendingBytes: 0,
  get() {
    throw stoppedStoreError();
  },
  scan() {},
  view: () => ({ next() {}, close() {} }),
  write() {},
  reclaim() {},
};
