import type { CallOptions, ClusterFile, WaitOptions } from './calls.js';

export interface Replica {
  readonly id: string;
  /** 64 hexadecimal digits, as `strongkv member prepare` prints them. */
  readonly publicKey: string;
  /** HOST:PORT. Port 0 stands for a replica that is nowhere, and is never dialled. */
  readonly address: string;
}

/** What holds during one epoch. */
export interface ClusterSettings {
  readonly epoch: number;
  readonly members: readonly Replica[];
  /** They follow the log, and sign no votes. */
  readonly observers: readonly Replica[];
  /** t: how many members may crash or lie. */
  readonly faults: number;
  readonly deltaMs: number;
  readonly earlyStop: boolean;
  readonly maxClockSkewMs: number;
  readonly quotaBytes: number;
  /** The least that the log grows between snapshots. */
  readonly checkpointBytes: number;
  readonly featureVersion: number;
  /** Whether every link uses TLS. It can be switched on, and never off. */
  readonly tls: boolean;
}

/** `epoch` is the one that the change ends. What is left out stays as it is. */
export type SettingsChange = Pick<ClusterSettings, 'epoch'> & Partial<ClusterSettings>;

export interface Membership {
  /** The present members and settings. */
  get(options?: WaitOptions): Promise<ClusterSettings>;
  /** Needs an admin of the whole store. Resolves in the new epoch, and does not check that it has a quorum. */
  change(change: SettingsChange, options?: CallOptions): Promise<ClusterSettings>;
  /** A cluster file that leads to the present epoch. Save it as JSON. */
  clusterFile(options?: WaitOptions): Promise<ClusterFile>;
}
