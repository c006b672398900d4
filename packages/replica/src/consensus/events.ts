// What goes into the consensus core and what comes out. The rule numbers in this folder are those of docs/protocol.md.
import type {
  Block,
  Checkpoint,
  Cluster,
  Commit,
  Evidence,
  OpenedRequest,
  PeerMessage,
  Settings,
  VotingRecord,
} from '@strongkv/wire';

export interface Now {
  /** Times the protocol. */
  readonly monotonicMs: number;
  /** Stamps and checks block times at feature version 1, and does nothing else. */
  readonly wallMs: number;
}

/** The last executed block: what the next one must build on. */
export interface Parent {
  readonly height: number;
  readonly blockHash: Uint8Array;
  readonly digest: Uint8Array;
  readonly timeMs: number;
  readonly clockOffsetMs: number;
  /** The block time from which an empty block has work to do. */
  readonly dueAtMs: number | undefined;
  /** What the next block must announce. */
  readonly nextSettings?: Settings | undefined;
  /** What its header must name. */
  readonly certified?: Checkpoint | undefined;
}

/** What the last executed block says of its sender. */
export interface LastBlock {
  /** An honest sender may have had to leave others out: it served a handover, ran much, or followed a heavy one. */
  readonly wasBusy: boolean;
  /** Much of its work went to our inclusion list. */
  readonly wentToInclusionList: boolean;
}

/** The waiting requests, as consensus sees them. */
export interface ConsensusMempool {
  /** What the sender still owes us. They go on waiting when they expire, or that would excuse it. */
  readonly inclusionList: {
    readonly requests: readonly OpenedRequest[];
    readonly isEmpty: boolean;
    readonly hasLostOneToExpiry: boolean;
  };
  readonly lastBlock: LastBlock;
  /** Up to a block's worth, in the order in which a sender must take them. */
  nextBlock(): readonly OpenedRequest[];
  /** Once the inclusion list is empty: fills it with up to a block's worth, of every key and peer alike. */
  renewInclusionList(): void;
  handOverInclusionList(): void;
  /** Drops those that no sender would take any more. Costs reads, so it is only asked when time runs out. */
  recheckInclusionList(isHandedOver: boolean): void;
  /** Spares decoding a block's request again. */
  find(id: string): OpenedRequest | undefined;
  isAuthentic(request: OpenedRequest): boolean;
}

export type Event =
  | { readonly type: 'message'; readonly from: number; readonly message: PeerMessage }
  /** A new link on which we send to the peer, which knew of `epoch` when it dialled. */
  | { readonly type: 'subscriber'; readonly peer: number; readonly epoch: number }
  /** The link on which the peer sends to us came up or was lost. */
  | { readonly type: 'link'; readonly peer: number; readonly up: boolean }
  | { readonly type: 'fetched'; readonly block: Block }
  | { readonly type: 'executed'; readonly parent: Parent }
  /** New requests are waiting. */
  | { readonly type: 'work' }
  /** Our syncs keep lagging those of a quorum. */
  | { readonly type: 'slow disk' }
  /** Everything that arrived by `settledMs` has been handled. No deadline passes without one of these. */
  | { readonly type: 'tick'; readonly settledMs: number };

export type ComplaintCause =
  'timeout' | 'link lost' | 'two blocks' | 'invalid block' | 'restarted' | 'time held back' | 'resigned';

/** For logs and metrics. */
export type Notice =
  | { readonly type: 'locked'; readonly height: number; readonly view: number; readonly early: boolean }
  | { readonly type: 'refused'; readonly height: number; readonly view: number; readonly reason: string }
  | { readonly type: 'complained'; readonly view: number; readonly cause: ComplaintCause }
  | { readonly type: 'view'; readonly view: number };

/** To be carried out in order. Nothing that follows a synced `save` may be seen outside before it is on disk. */
export type Effect =
  | { readonly type: 'broadcast'; readonly message: PeerMessage }
  | { readonly type: 'send'; readonly to: number; readonly message: PeerMessage }
  | { readonly type: 'save'; readonly record: VotingRecord; readonly block: Block | undefined; readonly sync: boolean }
  /** The log up to this height may be executed. */
  | { readonly type: 'committed'; readonly height: number }
  | { readonly type: 'epoch'; readonly cluster: Cluster }
  | { readonly type: 'evidence'; readonly evidence: Evidence }
  /** A transition, and another commit of its height. That epoch is over, so this stops nobody. */
  | { readonly type: 'conflict'; readonly commits: readonly [Commit, Commit] }
  /** Two commits of one height in the present epoch: the cluster has left its promises. */
  | { readonly type: 'fork'; readonly commits: readonly [Commit, Commit] }
  | { readonly type: 'violation'; readonly peer: number; readonly reason: string }
  | { readonly type: 'notice'; readonly notice: Notice };
