import { LIMITS } from '@strongkv/wire';

const MIB = 1024 * 1024;

/** An amount of waiting work. */
export interface RequestVolume {
  readonly requests: number;
  readonly operations: number;
  readonly bytes: number;
}

/** What clients may have waiting. A key's urgent requests count apart from its others. */
export interface BacklogLimits {
  readonly all: RequestVolume;
  /** The room beyond `all` is for keys that have nothing waiting, so that a few cannot lock the rest out. */
  readonly withReserve: RequestVolume;
  readonly key: RequestVolume;
  readonly session: RequestVolume;
}

export const BLOCK_CAPACITY: RequestVolume = {
  requests: LIMITS.blockRequests,
  operations: LIMITS.blockOperations,
  bytes: LIMITS.blockBytes,
};

const blocks = (count: number): RequestVolume => ({
  requests: count * BLOCK_CAPACITY.requests,
  operations: count * BLOCK_CAPACITY.operations,
  bytes: count * BLOCK_CAPACITY.bytes,
});

/** One replica's own limits. Replicas need not agree on them. */
export const REPLICA_LIMITS = {
  /**
   * Ordered requests that wait for a block. Past any of these, clients are told "busy". A longer line would only run
   * requests whose callers have given up.
   */
  mempool: { all: blocks(8), withReserve: blocks(12), key: blocks(3), session: blocks(2) },
  /** Of a block's worth at most: a peer's inclusion list, the one before it, and an attestation. */
  handoversPerPeer: 3,
  waitingReads: { all: blocks(16), withReserve: blocks(20), key: blocks(8), session: blocks(2) },
  /** Requests that were answered before they arrived, remembered for each connection. */
  answeredEarly: 64,
  /** Clients' signatures that are remembered as good. */
  checkedSignatures: 1024,
  /** Open watches. One with long bounds counts as several. */
  watches: 200_000,
  watchesPerKey: 100_000,

  /** The latest blocks, whose latency is remembered. */
  timedBlocks: 1024,

  /** Execution lets timers and messages through this often. */
  sliceMs: 4,
  /** A read that skips the log holds up a block for no longer. It is then sent through the log. */
  longReadMs: 100,
  /** The time that a key's frames or polls took counts half once so much more has been spent on any key's. */
  fairHalfLifeMs: 16,
  /** How far catch-up fetches ahead of execution. */
  fetchAheadHeights: 2 * LIMITS.fetchHeights,
  /** A fetch response ends with the block that takes it past this. */
  fetchBytes: 1 * MIB,
  /**
   * A snapshot that is being fetched is kept, with the log after it, until its holder has been silent for
   * `pinIdleMs`, or the log has grown by both `pinLogBytes` and `pinStateSizes` times the state's size.
   */
  pinIdleMs: 30_000,
  pinLogBytes: 256 * MIB,
  pinStateSizes: 4,
  /** With this many pins, only peers get more. */
  pins: 64,
  /** For each connection that makes a backup. */
  openPartRequests: 4,
  /** Past either of these, the replica stops reading from the network until its disk has caught up. */
  pendingSyncs: 64,
  pendingWriteBytes: 32 * MIB,

  /** Fewer of these and of handshakes, if the limit on open files is low. */
  clientConnections: 8192,
  connectionsPerKey: 4096,
  /** Beyond those, for full admins: for their commands, and for a key that has fewer than `fewConnections`. */
  adminConnections: 16,
  fewConnections: 4,
  /** Connections that have not proved a key. One more closes the oldest. */
  handshakes: 512,
  /** A peer that has not answered for this long is dialled again, so that its return is soon noticed. */
  redialMs: 5000,
  /** How often the files of the operator's certificate are read again. */
  certificateCheckMs: 5000,
  /** A link whose other end has left this much unread is closed, never thinned. */
  peerBacklogBytes: 32 * MIB,
  clientBacklogBytes: 32 * MIB,
  /** Unsent and unhandled bytes of all clients together. Past it, the client that holds the most is closed. */
  allClientsHeldBytes: 128 * MIB,
  /** A peer's frame that carries neither a block nor requests. */
  smallFrameBytes: 2 * LIMITS.headerBytes,
  pingMs: 1000,
  /** A link that has been silent for this many pings is dead. A slow one gets more. */
  silentPings: 8,
} as const;
