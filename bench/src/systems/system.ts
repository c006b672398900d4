import type { Target } from '@strongkv/load';
import type { Child } from '../workspace.js';

export interface Setup {
  /** "Gateway" is strongkv, reached through its etcd gateway. */
  readonly system: 'strongkv' | 'gateway' | 'etcd';
  readonly replicas: number;
  /** One that does not lead is killed before the work begins. */
  readonly oneDown?: boolean;
  readonly earlyStop?: boolean;
  /** Added in each direction of each link, the clients' too. */
  readonly delayMs?: number;
  readonly quotaBytes?: number;
}

/** A new cluster on loopback that is ready to serve. */
export interface System {
  /** The members in order, and then any helper. */
  readonly servers: readonly Child[];
  /** Where it serves etcd's API, if it does. For etcd, the leader. */
  readonly etcdAddress: string | undefined;
  /** The index of the sender, or of etcd's leader. */
  leader(): Promise<number>;
  /** A client with connections of its own. For etcd, to the leader. */
  connect(): Promise<Target>;
  /** A client that goes on when this member is killed. */
  connectAvoiding(member: number): Promise<Pick<Target, 'put'>>;
  /** Also closes the clients, and removes the data. */
  stop(): Promise<void>;
}
