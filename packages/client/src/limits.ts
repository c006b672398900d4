const MIB = 1024 * 1024;

/** One client's own limits and pace. Replicas need not know them. */
export const CLIENT_LIMITS = {
  defaultTimeoutMs: 10_000,
  /** The default timeout starts again while the links are congested, until the call has taken this long. */
  congestedTimeoutMs: 120_000,
  /** A request lives long enough to reach all replicas over a line of so many bytes a millisecond. */
  slowLineRate: 16,
  /** Calls that wait for a request, of each kind. One more is refused. */
  waitingCalls: 100_000,
  waitingBytes: 256 * MIB,
  /** No request starts while this much of its kind is in flight, so later calls gather and share a signature. */
  windowRequests: 4,
  windowBytes: 2 * MIB,
  /** Transactions within transactions. Their results must decode within LIMITS.messageDepth. */
  txnDepth: 16,
  /** An honest replica answers a read again each time that it runs. Its latest answers are kept. */
  answersPerReplica: 4,

  /** Timeouts are looked for no more often than this. */
  sweepMs: 10,
  resendAfterRefusal: { firstMs: 10, maxMs: 1000 },
  resendAfterSilence: { firstMs: 1000, maxMs: 4000 },
  /** How often a write that has outlived its expiry, by our clock, is checked against the log's. */
  expiryReviewMs: 1000,
  /** While replicas disagree about block time, a read tries each guess for this long. */
  timeGuessMs: 3000,
  /** How long reads stop counting on a replica that kept one waiting. */
  distrust: { firstMs: 1000, maxMs: 30_000 },

  /** The most that `update` waits before it tries again. */
  retryAfterConflict: { firstMs: 10, maxMs: 1000 },

  /** A watch asks for no more while its reader has this much left to read. */
  watchAheadBytes: 1 * MIB,
  /** The watches that may at once gather a revision which is larger than that. */
  largeRevisions: 2,
  /** How often watches are looked over, and how long one waits for an event before it settles for an empty span. */
  watchReviewMs: 500,
  watchProgressMs: 2000,
  /** A poll that splits the replicas is repeated so often before its watch is opened anew. */
  pollRepeats: 3,

  lockTtlMs: 10_000,
  /** Replaces `watchProgressMs`. A lock's watch can do without compacted history, and thousands may wait. */
  lockProgressMs: 60_000,
  /** A client's contenders for one lock that may be joining its queue at once. */
  lockJoiners: 16,
  /** Between the tries of a lock's or an election's call. */
  lockRetryMs: 100,
  /** How long one who gives up waiting for a lock stays to see its key go. The key's lease ends in any case. */
  lockLeaveMs: 2000,

  redial: { firstMs: 50, maxMs: 1000 },
  /** For each of a handshake's two steps, on a quick line. */
  handshakeMs: 5000,
  /** Where an overdue attempt holds up the new ones, it gets only this much more time. */
  blockingAttempt: { leastMs: 10_000, deltas: 10 },
  heartbeatMs: 2000,
  /** A link that has been silent for this many heartbeats is dead. A slow one gets more. */
  silentHeartbeats: 3,
  /** A link counts as congested for this long after it last was. */
  settleMs: 500,
  /** Renewals take a second connection once frames wait for `lagMs` on the first. It is closed when idle. */
  bypass: { lagMs: 250, reviewMs: 100, idleMs: 60_000 },
  pause: {
    checkMs: 250,
    /** The wall clock went this much further than the monotonic one. */
    jumpMs: 250,
    /** After a short pause leases are looked over, and after a long one also block time. */
    shortMs: 1000,
    longMs: 3000,
    /** Replicas may have given up their links. A shorter pause is more likely overload, which redialling would add to. */
    linksLostMs: 7000,
    /** How long a link may then be silent, beyond two round trips. A busy one may bring only a ping a second. */
    silenceMs: 500,
    busySilenceMs: 1500,
    /** How long a lease that may have ended waits for a majority to come within reach. */
    leaseDoubtMs: 2000,
  },
  /** A link whose replica has left this much unread is closed. */
  backlogBytes: 32 * MIB,
  /** How long a question to each replica, such as its status, waits for the slowest. */
  surveyMs: 2000,

  receiptFileBytes: 32 * MIB,
} as const;

export interface Backoff {
  readonly firstMs: number;
  readonly maxMs: number;
}

export function delayMs({ firstMs, maxMs }: Backoff, earlierTries: number): number {
  return Math.min(maxMs, firstMs * 2 ** earlierTries);
}
