const MIB = 1024 * 1024;

/** docs/gateway.md says what happens past each. */
export const GATEWAY_LIMITS = {
  /** Fewer of these two, if the limit on open files is low. */
  connections: 8192,
  /** Beyond those: in their TLS handshake, or being told that there is no room. */
  pendingConnections: 512,
  /** For a connection to end its handshake, to send its first bytes, or to be refused. */
  handshakeMs: 5000,
  /** Calls and streams that are open, on all connections together. */
  calls: 50_000,
  /** Beside those: logins, health checks, and calls that are being told that they need a user. Streams count apart. */
  anonymousCalls: 10_000,
  anonymousRequestBytes: 8192,
  /** The requests that all calls have received, in part or whole, and have yet to handle. */
  arrivingBytes: 512 * MIB,
  /** As in etcd: the largest request, and room for gRPC. */
  messageBytes: 2 * MIB,
  /** The same in base64, with room for names and white space. */
  jsonBytes: 4 * MIB,
  /** The answers that all calls have gathered, and their clients have yet to take. */
  gatheredBytes: 512 * MIB,
  /** What a client has yet to take from one stream, and all clients from all streams. */
  streamBytes: 8 * MIB,
  allStreamsBytes: 256 * MIB,
  watchesPerStream: 100_000,
  /** A keep-alive stream is not read while it has this many renewals under way. */
  renewalsPerStream: 1024,
  /** For a watch that allows fragments. */
  fragmentBytes: 1 * MIB,

  /** With this many sorted reads of one range under way, further ones share their scans. */
  unsharedSorts: 4,
  /** The counts of ranges with at least so many keys are remembered, in this much memory for each key. */
  countedKeys: 128,
  countsBytes: 4 * MIB,
  /** A new watch joins another of its range without a read, if the gateway has made any call within this time. */
  freshRevisionMs: 1000,
  /** A read of the present that loses its revision to a compaction starts again, this often. */
  rereads: 3,
  /** How long a stream that requires a leader outlasts the loss of the majority. */
  leaderlessMs: 3000,
  users: 256,
  passwordBytes: 1024,
  /** Different passwords that wait to be hashed: in all, and from one address. */
  waitingLogins: 512,
  waitingLoginsPerAddress: 64,
  /** How long calls may take to finish when the gateway stops. */
  stopMs: 5000,
} as const;

export type GatewayLimits = Readonly<Record<keyof typeof GATEWAY_LIMITS, number>>;
