// What the monitor reads of the host and of its links.
import type { Disk } from '@strongkv/storage';
import type { Cluster } from '@strongkv/wire';
import type { ReplicaNode } from '../../node/replica-node.js';

export interface MonitoredPeer {
  readonly replicaNumber: number;
  readonly id: string;
  readonly publicKey: Uint8Array;
  /** The link that carries its messages to us is up. */
  readonly isHeard: boolean;
  /** So is the link that carries ours. */
  readonly isConnected: boolean;
  /** Undefined until it has told its time, which the first release never does. */
  readonly clockAheadMs: number | undefined;
  askTime(): void;
  answersWithin(ms: number, nowMs: number): boolean;
  /** Since it last took part in agreement. */
  quietMs(nowMs: number): number;
  sustainedRoundTripMs(nowMs: number): number;
  /** Of the last minute, on the link that carries our messages. An answer that is still awaited counts too. */
  worstRoundTripMs(nowMs: number): number | undefined;
}

export interface MonitoredHost {
  readonly node: ReplicaNode;
  readonly cluster: Cluster;
  readonly self: number;
  readonly disk: Disk;
  readonly peers: { readonly all: readonly MonitoredPeer[]; get(replicaNumber: number): MonitoredPeer | undefined };
  readonly clientConnections: number;
  readonly room: { readonly admitted: number };
  guard(action: () => void): void;
  warnThrottled(fields: object, message: string): void;
}
