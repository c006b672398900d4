// The JSON between the server and the page. The page imports this file, so it imports nothing.

/** Bytes, ready to be read: text with its control characters escaped, or else hexadecimal. */
export interface DisplayBytes {
  readonly text: string;
  readonly isBinary: boolean;
  /** Of the whole, which may be more than `text` holds. */
  readonly size: number;
}

export interface ReplicaView {
  readonly id: string;
  readonly address: string;
  readonly role: 'sender' | 'member' | 'observer';
  /** Why it is down. */
  readonly problem: string | null;
  /** Why it counts as a fault, as `status` judges it. */
  readonly fault: { readonly cause: string; readonly detail: string } | null;
  /** Its own word. Null while it is down. */
  readonly report: {
    readonly height: number;
    readonly lag: number | null;
    readonly delayMs: number | null;
    readonly isMarginThin: boolean;
    readonly hasOtherDigest: boolean;
  } | null;
  /** There is evidence that it signed two blocks. */
  readonly isConvicted: boolean;
  /** It has signed a false answer since it last connected. */
  readonly isOutvoted: boolean;
  /** What it signed in the latest vote on a request of the console's. */
  readonly answer: { readonly text: string; readonly isFalse: boolean } | null;
}

export interface BlockView {
  readonly height: number;
  readonly hash: string;
  readonly timeMs: number;
  readonly sender: string;
  readonly signers: readonly string[];
  readonly ending: 'early' | 'full' | null;
  readonly hearsay: { readonly source: string; readonly requests: number; readonly revision: number } | null;
}

export interface ViewChangeView {
  readonly epoch: number;
  readonly view: number;
  readonly oldSender: string;
  readonly newSender: string;
  readonly complainers: readonly string[];
  readonly hearsay: { readonly source: string; readonly timeMs: number; readonly cause: string } | null;
}

export interface Conviction {
  readonly id: string;
  readonly height: number;
  readonly view: number;
  readonly hashes: readonly [string, string];
}

export interface FalseAnswer {
  readonly id: string;
  readonly height: number;
  readonly lie: string;
  readonly truth: string;
  readonly backers: number;
}

/** The time since the sample before. Null where nothing was measured. */
export interface Sample {
  readonly atMs: number;
  readonly writesPerSecond: number | null;
  readonly blocksPerSecond: number | null;
  readonly meanMs: number | null;
  readonly slowestMs: number | null;
}

export interface Survey {
  readonly clusterId: string;
  readonly epoch: number;
  readonly faults: number;
  readonly quorum: number;
  readonly deltaMs: number;
  readonly hasQuorum: boolean;
  readonly canCommit: boolean;
  /** Pairs of members of which one is at fault. */
  readonly disputes: readonly { readonly between: readonly [string, string]; readonly detail: string }[];
  readonly tolerance: { readonly moreFaults: number; readonly text: readonly string[] };
  /** What t+1 members say that they have reached. */
  readonly height: number | null;
  readonly revision: number | null;
  readonly replicas: readonly ReplicaView[];
  readonly blocks: readonly BlockView[];
  readonly viewChanges: readonly ViewChangeView[];
  readonly convictions: readonly Conviction[];
  readonly falseAnswers: readonly FalseAnswer[];
  readonly chartMs: number;
  readonly samples: readonly Sample[];
}

export const LIES = ['lie-to-clients', 'equivocate', 'censor', 'silent'] as const;
export const ACTIONS = ['kill', 'pause', 'resume', 'restart'] as const;
export const LOAD_LEVELS = ['off', 'light', 'heavy'] as const;

export type Lie = (typeof LIES)[number];
export type Action = (typeof ACTIONS)[number];
export type LoadLevel = (typeof LOAD_LEVELS)[number];

export interface ProcessView {
  readonly id: string;
  readonly state: 'running' | 'paused' | 'stopped';
  readonly lie: Lie | null;
}

export interface LoadView {
  readonly level: LoadLevel;
  /** Writes that were read back, and those of them that came back different. */
  readonly checked: number;
  readonly wrong: number;
}

export interface Live extends Survey {
  /** Under `strongkv dev` alone. */
  readonly dev: { readonly processes: readonly ProcessView[]; readonly load: LoadView } | null;
}

export interface KeyRow {
  /** The key in hexadecimal, which is how calls name it. */
  readonly id: string;
  readonly key: DisplayBytes;
  readonly value: DisplayBytes;
  readonly modRevision: number;
}

export interface Version {
  readonly version: number;
  readonly modRevision: number;
  readonly value: DisplayBytes;
}

export interface History {
  /** Newest first. */
  readonly versions: readonly Version[];
  readonly end: 'more' | 'created' | 'compacted';
}

export interface StoredValue {
  readonly valueHex: string;
  readonly modRevision: number;
  readonly lease: string | null;
}

/** Each is a POST of JSON to `api/NAME`. Keys and values are hexadecimal. A `modRevision` of 0 expects no key. */
export interface Calls {
  live: [Record<string, never>, Live];
  list: [{ prefix: string; after?: string }, { rows: readonly KeyRow[]; hasMore: boolean }];
  get: [{ key: string }, { stored: StoredValue | null }];
  history: [{ key: string; revision: number }, History];
  /** Null: the key has changed since `modRevision`, and was left alone. */
  put: [{ key: string; modRevision: number; value: string }, { revision: number | null }];
  delete: [{ key: string; modRevision: number }, { revision: number | null }];
  control: [{ id: string; action: Action }, Record<string, never>];
  corrupt: [{ id: string; lie: Lie }, Record<string, never>];
  load: [{ level: LoadLevel }, Record<string, never>];
}
