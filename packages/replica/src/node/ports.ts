// What a node needs from the world. The host gives it sockets and LevelDB, and the simulator gives it virtual ones.
import type { Disk } from '@strongkv/storage';
import type {
  Cluster,
  Commit,
  Evidence,
  FetchRequest,
  Member,
  PeerMessage,
  ReplicaMessage,
  StrongKvError,
} from '@strongkv/wire';
import type { Notice, Now } from '../consensus/events.js';

export type NodeReport =
  | Notice
  | { readonly type: 'executed'; readonly commit: Commit; readonly requests: number; readonly tookMs: number }
  /** We made a snapshot, or fetched one. */
  | { readonly type: 'snapshot' | 'transfer'; readonly height: number; readonly bytes: number; readonly tookMs: number }
  /** We keep the snapshot of a certified checkpoint, and prune the log before it. */
  | { readonly type: 'checkpoint'; readonly height: number }
  | { readonly type: 'damaged'; readonly problem: string }
  /** The kept snapshot is damaged or gone. */
  | { readonly type: 'lost'; readonly height: number }
  /** A new state is in use. */
  | { readonly type: 'rebuilt'; readonly height: number }
  | { readonly type: 'epoch'; readonly cluster: Cluster }
  /** The keys of a finished epoch have signed a second commit for the height of the first. */
  | { readonly type: 'conflict'; readonly commits: readonly [Commit, Commit] }
  /** Before the node starts: its cluster file shows that it left the cluster's history in this epoch. */
  | { readonly type: 'misled'; readonly epoch: number; readonly fromHeight: number }
  | { readonly type: 'evidence'; readonly evidence: Evidence; readonly accused: Member };

/** Peers go by their replica numbers. No method calls back into the node before it returns. */
export interface Ports {
  readonly disk: Disk;
  now(): Now;
  /** Asks for one `tick` at this monotonic time, in place of any asked for before. */
  wakeAt(monotonicMs: number): void;
  /** Runs something soon, after the messages that have already arrived. */
  defer(run: () => void): void;

  /** Messages for a peer without a link are dropped: its next link starts with what it missed. */
  send(peer: number, message: PeerMessage): void;
  broadcast(message: PeerMessage): void;
  /** Returns false if there is no link for it. */
  fetch(peer: number, request: FetchRequest): boolean;
  /** The peer sent what no honest one would. */
  dropPeer(peer: number, reason: string): void;

  report(report: NodeReport): void;
  /** The node has stopped for good, and so should the process. */
  halt(cause: StrongKvError): void;
}

/** A connection whose other end has proved that it holds `key`. */
export interface ClientLink {
  readonly key: Uint8Array;
  readonly session: Uint8Array;
  /** The last epoch that the client knew when it dialled. */
  readonly epoch: number;
  send(message: ReplicaMessage): void;
  /** A request has come that will be answered or refused. Only for measuring. */
  onRequest?(hash: Uint8Array): void;
}
