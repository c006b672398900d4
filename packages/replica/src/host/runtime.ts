// What the parts of the host share.
import { type HandshakeSide, ProtocolViolation, randomBytes } from '@strongkv/wire';
import type { Identity } from '../consensus/context.js';
import type { ReplicaNode } from '../node/replica-node.js';
import type { ReplicaMonitor } from './monitor/replica-monitor.js';
import type { BoundedSocket } from './network/bounded-socket.js';

export interface Runtime {
  /** With the cluster in its latest epoch. */
  readonly identity: Identity;
  readonly node: ReplicaNode;
  readonly monitor: ReplicaMonitor;
  /** For what others can make happen at will: at most a few lines a second. */
  warnThrottled(fields: object, message: string): void;
  infoThrottled(fields: object, message: string): void;
  /** Checks of members' signatures so far. */
  readonly signatureChecks: number;
  /** Runs an entry into the node. Any error is our own, and stops the replica. Once it has stopped, nothing runs. */
  guard(action: () => void): void;
}

/** How soon a reader that stopped for the disk looks again. */
export const CONGESTION_RETRY_MS = 5;

export function handshakeSide({ cluster, signer, verify }: Identity): HandshakeSide {
  return { clusterId: cluster.id, signer, verify, nonce: randomBytes(32), epoch: cluster.epoch };
}

/** Handles a frame. If the frame is at fault, its link is closed and the replica goes on. */
export function handleFrame(runtime: Runtime, link: BoundedSocket, from: string, action: () => void): void {
  runtime.guard(() => {
    try {
      action();
    } catch (error) {
      if (!(error instanceof ProtocolViolation)) throw error;
      runtime.warnThrottled({ from, reason: error.message }, 'closed a connection that broke the protocol');
      link.close(error.message);
    }
  });
}
