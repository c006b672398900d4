// These decide results, so every replica must use the same ones. docs/data-model.md explains them.
import { leaseMarginMs, type Settings } from '#wire';

const KIB = 1024;
const MIB = 1024 * KIB;

/** Work stands in for time, which replicas cannot agree on. The weights follow the costs on LevelDB. */
export const WORK = {
  scannedRow: 2,
  pointRead: 2,
  write: 2,
  scan: 80,
  /** For a watch, each of the revision's changes costs one more. */
  watchedRevision: 7,
  purgedChange: 1,
  publicKeyCheck: 2000,
  bytesPerUnit: 512,
} as const;

export const STATE_LIMITS = {
  /** A page of a range ends at either of these. */
  pageBytes: 1 * MIB,
  pageWork: 16_000,
  /** A span of a watch ends at any of these. */
  spanBytes: 1 * MIB,
  spanEvents: 512,
  spanWork: 8000,
  /** The reading that one command may do where it cannot page. */
  commandWork: 64_000,
  /** Past this, a request's remaining commands are skipped. */
  requestWork: 32_000,
  /** Past either of these, a block's remaining requests are told that the cluster is busy. */
  blockWork: 64_000,
  blockResultBytes: 8 * MIB,
  /** For each kind of upkeep in one block: expiring leases, sweeping sessions, compacting. */
  upkeepWork: 12_000,

  /** The entries that one command may overwrite or delete, and so also those of one lease. */
  changeKeys: 10_000,
  changeWeight: 16 * MIB,
  maxLeaseTtlMs: 9_000_000_000_000,
  /** While there are leases, a block is due this long after the last. */
  leaseTickMs: 30_000,

  /** Under a name with more keys than this, a lock's queue can be read only through its index. */
  unindexedQueueKeys: 16,

  prefixBytes: 1 * KIB,
  grantsPerKey: 256,
  /** All grants together, so that one result can list them. */
  grantBytes: 1.5 * MIB,

  sessionsPerKey: 100_000,
  rememberedBytesPerKey: 64 * MIB,
  /** Admins of the whole store are not held to this, so other keys cannot crowd them out. */
  rememberedBytes: 512 * MIB,

  /** A row of the change log ends at a multiple of this, with its block, or when its keys weigh this much. */
  runRevisions: 32,
  runBytes: 8 * KIB,
  /** A revision is kept while it is within either of these. */
  historyMs: 5 * 60_000,
  historyRevisions: 100_000,
  /** When history crowds the quota, only this much is sure to stay. */
  crowdedHistoryMs: 5000,

  /** A checkpoint that is not certified is given up when the log has grown by this many intervals. */
  pendingIntervals: 4,
  /** Blocks without a client's request bring on a checkpoint only after this much log. */
  upkeepLogBytes: 1 * MIB,
  /** The most in one chunk of a snapshot. */
  chunkBytes: 1 * MIB,
} as const;

/** Twice the margin by which a client must give a lease up early, so that half of the shortest lease is usable. */
export function minLeaseTtlMs(settings: Settings): number {
  return 2 * leaseMarginMs(settings);
}
