// Code that reads the store without doing I/O: it yields each read, and whoever runs it brings the answer.
import { invariant } from '@strongkv/wire';
import { DamagedStoreError } from '../errors.js';
import type { Page, Scan, Store, StoreKey } from './store.js';

export type Read = StoreKey | Scan;
export type ReadResult = Uint8Array | undefined | Page;
export type Task<Result> = Generator<Read, Result, ReadResult>;

export function* read(key: StoreKey): Task<Uint8Array | undefined> {
  return (yield key) as Uint8Array | undefined;
}

export function* scan(range: Scan): Task<Page> {
  return (yield range) as Page;
}

/** Runs a task that never scans, and so never has to wait. */
export function runNow<Result>(task: Task<Result>, store: Pick<Store, 'get'>): Result {
  let step = task.next();
  while (!step.done) {
    invariant(typeof step.value === 'string', 'a task that is run at once does not scan');
    step = task.next(store.get(step.value));
  }
  return step.value;
}

/** As `runNow`, but gives undefined if the store is damaged, or has been stopped. Its owner is told of the damage. */
export function tryNow<Result>(task: Task<Result>, store: Pick<Store, 'get'>): Result | undefined {
  try {
    return runNow(task, store);
  } catch (error) {
    if (error instanceof DamagedStoreError) return undefined;
    throw error;
  }
}
