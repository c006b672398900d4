import type { LoadCall } from './loop.js';
import type { RandomData } from './random-data.js';
import type { Pair, Target } from './target.js';

const FILL = { inFlight: 8, pairs: 128, bytes: 512 * 1024 };

class WrongAnswer extends Error {
  readonly code = 'WRONG_ANSWER';
}

/** Each puts a new key. */
export function puts(data: RandomData): (target: Pick<Target, 'put'>) => Promise<unknown> {
  return (target) => {
    const { key, value } = data.newPair();
    return target.put(key, value);
  };
}

/** Each puts `size` new keys in one transaction. */
export function transactions(data: RandomData, size: number): LoadCall {
  return (target) => target.putAll(Array.from({ length: size }, () => data.newPair()));
}

/** Each reads one of the first `keys` that `fill` wrote, and checks the answer. */
export function gets(data: RandomData, keys: number): LoadCall {
  return async (target) => {
    const { key, value } = randomPair(data, keys);
    const found = await target.get(key);
    if (found === undefined) throw new WrongAnswer('a key that was written is absent');
    if (Buffer.compare(found.value, value) !== 0) throw new WrongAnswer('a key has another value than was written');
  };
}

/** Each writes one of the first `keys` again, so the number of keys stays as it is. */
export function overwrites(data: RandomData, keys: number): LoadCall {
  return (target) => {
    const { key, value } = randomPair(data, keys);
    return target.put(key, value);
  };
}

function randomPair(data: RandomData, keys: number): Pair {
  return data.pairAt(Math.floor(Math.random() * keys));
}

export interface FillPlan {
  /** How many are there already. */
  readonly from?: number;
  readonly keys: number;
  readonly signal?: AbortSignal;
  readonly onProgress?: (written: number) => void;
}

/** Writes the first `keys` pairs of `pairAt`. If that fails, it throws only when no write is under way any more. */
export async function fill(target: Target, data: RandomData, plan: FillPlan): Promise<void> {
  const { from = 0, keys, signal, onProgress } = plan;
  const size = Math.min(FILL.pairs, Math.ceil(FILL.bytes / (data.keyBytes + data.valueBytes)));
  const failures: unknown[] = [];
  let [next, written] = [from, from];
  const write = async (): Promise<void> => {
    while (next < keys && failures.length === 0 && !signal?.aborted) {
      const pairs = Array.from({ length: Math.min(size, keys - next) }, () => data.pairAt(next++));
      await target.putAll(pairs).catch((error: unknown) => failures.push(error));
      written += pairs.length;
      onProgress?.(written);
    }
  };
  await Promise.all(Array.from({ length: FILL.inFlight }, write));
  if (failures.length > 0) throw failures[0];
}
