// These decide results, so every replica must use the same ones. docs/data-model.md explains them.
import { leaseMarginMs, type Settings } from '@strongkv/wire';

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
  /** For each of these in one block: sweeping sessions, compacting, and at feature version 1 expiring leases. */
  upkeepWork: 12_000,
  /** It ends more leases in one block than a block's requests can make. */
  expiryWork: 32_000,
  /** The most for sweeping deletes in a busy block. A quiet one does `upkeepWork`, so that writes wait little. */
  sweepWork: 48_000,

  /** The entries that one command may overwrite. At feature version 1, this holds for deletes and leases too. */
  changeKeys: 10_000,
  changeWeight: 16 * MIB,
  /** The entries that one command may delete. Other writes wait while they are read, so the two limits add up. */
  deleteKeys: 220_000,
  deleteWeight: 320 * MIB,
  /** What each entry counts against `deleteWeight` beside its own weight: reading that much takes about as long. */
  deleteWeightPerKey: 1280,
  /** The entries of one lease, which may weigh `deleteWeight`. */
  leaseKeys: 100_000,
  /** More than for a range, because a lease's entries are read one by one. */
  leaseWeightPerKey: 2800,
  /** Past either of these, deleted entries are left in their rows, for later blocks to sweep. */
  eagerKeys: 10_000,
  eagerWeight: 16 * MIB,
  /** The ranges and leases that wait for that. */
  pendingDeletes: 128,
  /** A lease's row lists its keys while they are within both of these. */
  listedKeys: 16,
  listedBytes: 1 * KIB,
  maxLeaseTtlMs: 9_000_000_000_000,
  /** While there are leases, a block is due this long after the last. */
  leaseTickMs: 30_000,
  /** A block that follows its parent by less than this does not search for the next lease to expire. */
  burstMs: 50,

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
  /** A part of a revision ends at either of these. */
  partChanges: 1024,
  partBytes: 256 * KIB,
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
