const KIB = 1024;
const MIB = 1024 * KIB;

export const PROTOCOL_VERSION = 1;

/** The limits that clients and replicas must agree on. Changing one changes the protocol. */
export const LIMITS = {
  /** Members and observers together. */
  members: 31,
  /** Transitions in one message. A party that is further behind gets the rest in the next one. */
  transitions: 128,

  keyBytes: 16 * KIB,
  /** etcd's limit, and room for what a request of ours has beyond one of etcd's. */
  requestBytes: 1.5 * MIB + 32 * KIB,
  requestCommands: 1024,
  /** Commands, compares and branch operations together. */
  requestOperations: 2048,
  /** Items in each list of a transaction. */
  txnOperations: 128,
  /** Nesting of transactions. A result nests deeper than its command, and must stay within messageDepth. */
  txnDepth: 16,
  expiryDistanceMs: 5 * 60_000,
  /** One command's result. A larger one is paged or refused. */
  resultBytes: 2 * MIB,
  /** Once a request's results reach this, its remaining commands are skipped. */
  replyBytes: 1 * MIB,
  merkleDepth: 16,
  /** A replica stops sending watch spans to a client that has this many bytes of them unread. */
  spanWindowBytes: 4 * MIB,

  headerBytes: 16 * KIB,
  blockBytes: 2 * MIB,
  /** Keeps the signature checks of a block well inside the default Δ. */
  blockRequests: 256,
  blockOperations: 2048,
  fetchHeights: 64,
  /** The blocks, and the view changes, in a report of recent activity. */
  recentEvents: 10,

  handshakeFrameBytes: 1 * KIB,
  /** From a client: one request and its envelope. */
  clientFrameBytes: 1.5 * MIB + 33 * KIB,
  /** From a replica: a block, a reply or a fetch response. */
  replicaFrameBytes: 4 * MIB,

  messageDepth: 40,
  /** Sub-messages in one frame, each of which costs an object. */
  messageParts: 200_000,
} as const;

export type LimitName = keyof typeof LIMITS;

export function requestBytesAt(featureVersion: number): number {
  return featureVersion < 2 ? 1.5 * MIB : LIMITS.requestBytes;
}
