// What `status()` gives. docs/monitoring.md describes each cause of a fault.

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

/** The worst that a replica has measured in the last minute, to set against `Status.deltaMs`. */
export interface MeasuredDelay {
  /** For a message to enough members for a quorum, with its disk sync. Over half of Δ, the margin is thin. */
  readonly ms: number;
  /** Two things that went into it: the longest disk sync, and the longest pause of the process. */
  readonly syncMs: number;
  readonly pauseMs: number;
  /** As `ms`, for each peer that listens to it. */
  readonly peers: { readonly id: string; readonly ms: number }[];
}

/** What a replica says of itself. No vote backs it, and only `fault` also rests on what others say. */
export interface ReplicaUp {
  readonly id: string;
  readonly address: string;
  readonly up: true;
  readonly epoch: number;
  readonly view: number;
  /** The last block that it executed, and the digest after it. */
  readonly height: number;
  readonly digest: string;
  readonly committedHeight: number;
  readonly revision: number;
  readonly usedBytes: number;
  /** The certified checkpoint whose snapshot it keeps, and the last height whose block it has pruned. */
  readonly checkpointHeight: number;
  readonly prunedHeight: number;
  /** Since it started: times that it found its state damaged, and snapshots that it fetched from peers. */
  readonly repairs: number;
  readonly transfers: number;
  /** The highest feature version that its release can execute. */
  readonly supportedFeatureVersion: number;
  readonly blockTimeMs: number;
  /** Since it started: blocks that stopped early, and blocks that ran all phases. */
  readonly earlyEndings: number;
  readonly fullEndings: number;
  /** The replicas that it claims to hold evidence against. */
  readonly accused: string[];
  /** Null if it gives none. */
  readonly delay: MeasuredDelay | null;
  /** It has restarted, and backs no block until the next commit or change of sender. That is no fault. */
  readonly isBarred: boolean;
  /** Blocks in a row that t+1 members saw commit without its votes. Zero if they are fewer than three. */
  readonly missedBlocks: number;
  readonly fault: Fault | null;
}

export interface ReplicaDown {
  readonly id: string;
  readonly address: string;
  readonly up: false;
  readonly problem: string;
  readonly height: null;
  readonly digest: null;
  readonly fault: Fault;
}

export type ReplicaStatus = ReplicaUp | ReplicaDown;

export interface Status {
  readonly clusterId: string;
  /** How many replicas may be faulty. */
  readonly faults: number;
  /** Δ: the longest that a message between good replicas may take. */
  readonly deltaMs: number;
  /** Whether enough replicas are up to commit a write. */
  readonly hasQuorum: boolean;
  /** Whether enough of them also help to. One that is only late, or has lied, is taken to help. */
  readonly canCommit: boolean;
  readonly tolerance: Tolerance;
  readonly disputes: Dispute[];
  /** Null, like `sender`, unless a majority reports the same. */
  readonly epoch: number | null;
  readonly sender: string | null;
  /** The members. */
  readonly replicas: ReplicaStatus[];
  readonly observers: ReplicaStatus[];
}
