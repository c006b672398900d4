import type { Target } from '@strongkv/load';
import type { ManagedProcess } from '../workspace.js';

export interface Setup {
  /** `gateway` is strongkv, reached through its etcd gateway. */
  readonly system: 'strongkv' | 'gateway' | 'etcd';
  readonly replicas: number;
  /** The members that are killed before the work begins. Member 0 is a new cluster's sender. */
  readonly down?: readonly number[];
  readonly slowDisk?: { readonly member: number; readonly syncMs: number };
  /** The program to run as etcd. */
  readonly etcdFile?: string;
  readonly earlyStop?: boolean;
  /** A delay that is added in each direction of each link, including the clients' links. */
  readonly delayMs?: number;
  readonly quotaBytes?: number;
}

/** A new cluster on loopback that is ready to serve. */
export interface System {
  /** The members in order, and then the gateway if there is one. */
  readonly servers: readonly ManagedProcess[];
  /** Where it serves etcd's API, if it does. For etcd, the leader. */
  readonly etcdAddress: string | undefined;
  /** The index of the sender, or of etcd's leader. */
  leader(): Promise<number>;
  /** A client with connections of its own. For etcd, to the leader. */
  connect(): Promise<Target>;
  /** A client that keeps working when this member is killed. */
  connectAvoiding(member: number): Promise<Pick<Target, 'put'>>;
  /** Also closes the clients, and removes the data. */
  stop(): Promise<void>;
}
