// A run as data: the cluster, who is faulty, and what happens to it when. The seed decides all of it.
import type { WorkloadOptions } from '../../workload.js';
import type { Tactics } from './tactics.js';

export const DELTA_MS = 100;

/**
 * `bounded-delay`: at most t replicas lie, crash or are late. `any-delay`: anything happens to any replica, and the liars
 * are fewer than n-2t. `none`: t liars and any delay, which no protocol survives unless n > 3t.
 */
export const PROMISES = ['bounded-delay', 'any-delay', 'none'] as const;
export type PromiseName = (typeof PROMISES)[number];

/** The replicas of one epoch, by replica number. */
export interface EpochMembers {
  readonly members: readonly number[];
  readonly observers: readonly number[];
  readonly faults: number;
  readonly earlyStop: boolean;
  /** Never below the network's bound, which is the default. */
  readonly deltaMs?: number | undefined;
  /** The first epoch's, unless given. */
  readonly featureVersion?: number | undefined;
}

/** From one replica to another. */
export type Route = readonly [from: number, to: number];

export type CrashPoint = 'at once' | 'before a sync ends' | 'as a sync ends' | 'after a sync' | 'after an answer';

/** `silent` passes the checksums, and shows only in a digest or a checkpoint's hash. */
export type DamageKind = 'state' | 'state and snapshots' | 'snapshots' | 'silent';

export type Fault = { readonly atMs: number; readonly forMs: number } & (
  | { readonly type: 'crash'; readonly replicas: readonly number[]; readonly point: CrashPoint }
  /** Asleep, its monotonic clock stands still too. */
  | { readonly type: 'pause'; readonly replica: number; readonly isAsleep?: boolean }
  /** Messages wait until it is over. */
  | { readonly type: 'stall'; readonly routes: readonly Route[] }
  | { readonly type: 'delay'; readonly routes: readonly Route[]; readonly byMs: number }
  /** Links break and lose what was on its way. */
  | { readonly type: 'cut'; readonly routes: readonly Route[] }
  | { readonly type: 'clock jump'; readonly replicas: readonly number[]; readonly byMs: number }
  | { readonly type: 'cut client'; readonly client: number; readonly replicas: readonly number[] }
  | { readonly type: 'damage'; readonly replica: number; readonly kind: DamageKind }
  /** These replicas talk to each liar's second twin, and the others to its first. */
  | { readonly type: 'regroup twins'; readonly withSecond: readonly number[] }
);

/** What lying senders put into their blocks, in place of what clients wait for. */
export type CensorshipTactic = 'junk' | 'replayed handovers' | 'expired requests' | 'costly requests' | 'held time';

export interface Censorship {
  readonly tactic: CensorshipTactic;
  /** Between one block and the next. */
  readonly paceMs: number;
  /** They get commit certificates from the liars but no bodies, and their other links take all of Δ. */
  readonly starved: readonly number[];
}

/** The operations in one costly request of a flood. */
export const COSTLY_OPERATIONS = 128;

export type FloodKind = 'ordered reads' | 'unordered reads' | 'writes' | 'renewals' | 'grants';

export interface Flood {
  readonly kind: FloodKind;
  /** The sender then hears of the requests only by handovers. */
  readonly skipsSender: boolean;
  /** How long it runs before the other keys make their calls. */
  readonly headStartMs: number;
}

/** It hits so many replicas that no quorum is left. */
export interface Outage {
  readonly kind: 'crash' | 'pause' | 'sleep' | 'stall' | 'cut';
  readonly forMs: number;
}

export interface LeaseTrialPlan {
  readonly outage?: Outage | undefined;
}

export interface OldQuorum {
  /** It runs the production code, and also lies to any replica that has reached this epoch. */
  readonly defector?: { readonly replicaNumber: number; readonly fromEpoch: number } | undefined;
}

export interface Scenario {
  readonly replicas: number;
  readonly faults: number;
  readonly earlyStop: boolean;
  /** The latest, unless given. At 1, the wall clocks of good replicas are within the skew. Later, they are anywhere. */
  readonly featureVersion?: number | undefined;
  readonly promise: PromiseName;
  readonly liars: readonly number[];
  /** Honest, but open to every other fault. */
  readonly shaky: readonly number[];
  /** The epochs after the first. */
  readonly changes: readonly EpochMembers[];
  /** Schemers forge what they like. Twins are two honest replicas with one key. Mutes say nothing. */
  readonly liarStyle: 'schemers' | 'twins' | 'mutes';
  /** Replaces what the schemers would draw. */
  readonly tactics?: Partial<Tactics> | undefined;
  readonly syncMs: number;
  readonly latency: 'low' | 'edge' | 'mixed';
  readonly clients: number;
  readonly callsPerClient: number;
  /** In place of the usual mix of commands. */
  readonly workload?: WorkloadOptions | undefined;
  /** So small that checkpoints come every few blocks. Undefined: the default, which no run reaches. */
  readonly checkpointBytes?: number | undefined;
  /** Faults end here. Liars go on. */
  readonly stormMs: number;
  readonly events: readonly Fault[];
  /** It never ends. Under `any-delay` at feature version 1, the clocks are then exact. */
  readonly lastingDelay?: { readonly routes: readonly Route[]; readonly byMs: number } | undefined;
  /** When a client starts a write that must be answered within a bound, whatever the faulty replicas do. */
  readonly probeAtMs?: number | undefined;
  /** The liars may sign with every key of an epoch, for a replica that knows it to be over. */
  readonly oldQuorum?: OldQuorum | undefined;
  /** The schemers do this and nothing else to their peers. */
  readonly censorship?: Censorship | undefined;
  /** By a key that is no admin, after the history has been checked. */
  readonly flood?: Flood | undefined;
  /** After the history has been checked, a lease must outlive the outage, and end once nobody renews it. */
  readonly leaseTrial?: LeaseTrialPlan | undefined;
  /** So many of the clients, the last ones, have keys that are not admins. */
  readonly users?: number | undefined;
  /** The cluster starts from the backup of another, whose history it continues. */
  readonly isRestored?: boolean | undefined;
  /** Retired replicas stop for good, as soon as `strongkv member` would say that they may. */
  readonly stopsRetired?: boolean | undefined;
}

export interface ScenarioOptions {
  readonly replicas?: number | undefined;
  readonly promise?: PromiseName | undefined;
  /** Every run has checkpoints, and not just some. */
  readonly checkpoints?: boolean | undefined;
  /** Replaces what the seed chose. The seed then adds none of the optional parts. */
  readonly fixed?: Partial<Scenario> | undefined;
}

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

/** For a caller that must get an answer. A request lives little longer than its call. */
export function callTimeoutMs({ lastingDelay }: Scenario): number {
  return 30 * DELTA_MS + 10 * (lastingDelay?.byMs ?? 0);
}

/** The first members, and the newcomers. */
export function replicaCountOf({ replicas, changes }: Pick<Scenario, 'replicas' | 'changes'>): number {
  return Math.max(replicas, ...changes.flatMap(({ observers }) => observers.map((replicaNumber) => replicaNumber + 1)));
}
