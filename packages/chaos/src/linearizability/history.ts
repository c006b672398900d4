import type { Span } from '@strongkv/client';
import type { Command, KeyRange, Outcome } from '@strongkv/wire';

/** One call, as its client saw it. Times are milliseconds on one clock. Calls that only touch count as concurrent. */
export interface Operation {
  readonly client: number;
  /** The public key that signed it. Absent: a full admin who is never revoked, and whom no command names. */
  readonly key?: Uint8Array | undefined;
  readonly command: Command;
  readonly invokedAt: number;
  readonly completedAt: number | undefined;
  /** Undefined: unknown. The command may take effect at any time after its invocation, or never. */
  readonly outcome: Outcome | undefined;
}

export interface Answered extends Operation {
  readonly outcome: Outcome;
}

export const isAnswered = (operation: Operation): operation is Answered => operation.outcome !== undefined;

/** One watch, with previous values, as its client saw it. */
export interface Watched {
  readonly range: KeyRange;
  readonly fromRevision: number;
  readonly spans: Span[];
  /** Set if it ended with COMPACTED. */
  compactRevision?: number;
}

export interface CheckOptions {
  /** Each must have reported exactly the model's events. */
  readonly watches?: readonly Watched[];
  /** How much sooner than its ttl, on the history's clock, a lease may expire. Zero unless given. */
  readonly clockSlackMs?: number;
  /** False lets a lease expire at any time, for runs in which clocks jump. */
  readonly checkLeaseTimes?: boolean;
  /** A step is one move of the search, or one command tried on one state. The default grows with the history. */
  readonly maxSteps?: number;
}

export interface CheckFailure {
  readonly verdict: 'violation' | 'gave up';
  readonly explanation: string;
  /** The operations that the explanation names. */
  readonly suspects: readonly Operation[];
  readonly steps: number;
}

export type CheckResult = { readonly verdict: 'linearizable'; readonly steps: number } | CheckFailure;
