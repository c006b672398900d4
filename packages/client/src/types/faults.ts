// What `status()` finds wrong. docs/monitoring.md describes each cause.

/** Later releases may add to these. */
export type FaultCause =
  | 'down'
  | 'rebuilding'
  | 'disk'
  | 'catching-up'
  | 'diverged'
  | 'cut-off'
  | 'clock'
  | 'refusing'
  | 'silent'
  | 'stuck'
  | 'late'
  | 'liar';

export interface Fault {
  readonly cause: FaultCause;
  /** For people. */
  readonly detail: string;
}

/** One of two members is at fault, or the link between them, and nothing shows which. */
export interface Dispute extends Fault {
  readonly between: readonly [string, string];
}

export interface Tolerance {
  /** How many more members may crash, lie or be late. Negative if too many have. */
  readonly moreFaults: number;
  /** How many more may lie while the network is slower than Δ. Negative if too many have. */
  readonly moreLiarsUnderAnyDelay: number;
  /** The strongest that still applies. */
  readonly promise: 'any-delay' | 'bounded-delay' | 'crashes-only' | 'none';
  readonly text: readonly string[];
}
