import type { Client } from '@strongkv/client';

export interface Pair {
  readonly key: Uint8Array;
  readonly value: Uint8Array;
}

/** One client of a store, as much of it as a load needs. */
export interface Target {
  put(key: Uint8Array, value: Uint8Array): Promise<unknown>;
  /** In one transaction. */
  putAll(pairs: readonly Pair[]): Promise<unknown>;
  /** Linearizable. */
  get(key: Uint8Array): Promise<{ readonly value: Uint8Array } | undefined>;
  close(): Promise<void>;
}

export function sdkTarget(kv: Client): Target {
  return {
    put: (key, value) => kv.put(key, value),
    putAll: (pairs) => kv.txn({ success: pairs.map((put) => ({ put })) }),
    get: (key) => kv.get(key),
    close: () => kv.close(),
  };
}
