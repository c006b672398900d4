// What the core needs from the world, and what it gives back. The SDK drives it with sockets and timers, and the
// simulator with virtual ones.
import type { Cluster, Outcome, Reply, SignedRequest, Signer, StrongKvError, Verify } from '@strongkv/wire';

export interface ClientIdentity {
  readonly cluster: Cluster;
  readonly signer: Signer;
  readonly verify: Verify;
  /** 16 random bytes, never used by another client. */
  readonly session: Uint8Array;
  /** A person's command or console. With an admin's key, it gets in when applications have taken all the room. */
  readonly isOperator?: boolean;
}

/** No method calls back into the core before it returns. */
export interface ClientPorts {
  /** Monotonic milliseconds. */
  now(): number;
  /** Asks for one `tick` at this time, in place of any asked for before. */
  wakeAt(monotonicMs: number): void;
  /** Runs something soon. The calls that are made until then share a request. */
  defer(run: () => void): void;
  /** One encoded ClientMessage, for a replica whose link is up. */
  send(replica: number, frame: Uint8Array): void;
  /** The core now counts every link as down, and numbers the replicas as this epoch does. */
  enterEpoch(cluster: Cluster): void;
  /** Undefined if the link has never been congested. A world without limits on bandwidth leaves it out. */
  congestionOf?(replica: number): LinkCongestion | undefined;
}

export interface LinkCongestion {
  /** When frames last waited behind bytes that were still moving. It is the present while they do. */
  readonly atMs: number;
  /** How long they had waited by then. */
  readonly lagMs: number;
}

export interface CallTerms {
  readonly timeoutMs: number;
  /** If given, the timeout starts again while the links are congested and after a pause, up to this much in all. */
  readonly maxTimeoutMs?: number | undefined;
  /** A read that other calls wait for, and which must not wait for them. It goes through the log. */
  readonly isCheck?: boolean;
  /** Gives the call a request of its own, so that its proof discloses no other call. */
  readonly alone?: boolean;
}

/** The core itself knows no signals: whoever drives it cancels the call. */
export interface Terms extends CallTerms {
  readonly signal?: AbortSignal | undefined;
}

/** A quorum's matching replies, each with its signature checked, by the index of its replica. */
export type Votes = ReadonlyMap<number, Reply>;

export interface Proof {
  readonly request: SignedRequest;
  readonly votes: Votes;
}

export interface Agreed {
  readonly type: 'agreed';
  /** Its result may be a failure, but is never `skipped`. */
  readonly outcome: Outcome;
  readonly proof: Proof;
  /** When the request first left. It ran no earlier. */
  readonly sentAtMs: number;
}

export type CallResult = Agreed | { readonly type: 'failed'; readonly error: StrongKvError };
