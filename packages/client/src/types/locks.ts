import type { Bytes, Scoped, WaitOptions } from './calls.js';
import type { Compare, Entry } from './kv.js';

export interface LockOptions extends WaitOptions {
  /** How long the lock outlives a holder that has crashed or is cut off. Unless set, 10 s or enough for a failover. */
  readonly ttlMs?: number | undefined;
  /** For the whole wait, which otherwise has no limit. Like `signal`, it means nothing once the lock is held. */
  readonly timeoutMs?: number | undefined;
}

export interface Lock extends Scoped {
  /** The key that exists while the lock is held. */
  readonly key: string;
  /** The fencing token: the key's create revision, and so higher than that of every earlier holder. */
  readonly token: number;
  /** For a transaction's `compare`. It holds exactly as long as the lock is held. */
  readonly held: Compare;
  /** Aborts when the lock is lost or released. */
  readonly signal: AbortSignal;
  /** May be called again, and after a loss. */
  release(options?: WaitOptions): Promise<void>;
}

export interface Leadership extends Omit<Lock, 'release'> {
  /** Changes the leader's value without a new election. */
  proclaim(value: Bytes, options?: WaitOptions): Promise<void>;
  resign(options?: WaitOptions): Promise<void>;
}

/** A lock whose holder announces a value. A leader's entry has that value, and its token as `createRevision`. */
export interface Election {
  /** Resolves when this candidate leads. */
  campaign(value: Bytes, options?: LockOptions): Promise<Leadership>;
  /** Undefined if there is no candidate. */
  leader(options?: WaitOptions): Promise<Entry | undefined>;
  /** The leader now, and then after each change of leader or value. `timeoutMs` applies to the first. */
  observe(options?: WaitOptions): AsyncIterable<Entry | undefined>;
}
