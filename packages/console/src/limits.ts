import { LIMITS } from '@strongkv/wire';

const KIB = 1024;

export const CONSOLE_LIMITS = {
  /** The largest request of the store in hexadecimal, and the JSON around it. */
  bodyBytes: 2 * LIMITS.requestBytes + 4 * KIB,
  connections: 64,
  /** How many further connections are told that there is no room, and how long each may stay open. */
  pendingConnections: 16,
  refusalMs: 2000,
  /** With no call from a page for this long, the console disconnects from the cluster and ends any load. */
  idleMs: 15_000,
  /** How long it then waits for the load's keys to be deleted. */
  cleanupMs: 2000,
  /** Pages that ask within this time share one survey of the replicas. */
  freshMs: 600,
  /** How long a survey waits for the slowest replica, beside 2Δ. */
  surveyMs: 1000,
  chartMs: 60_000,

  /** A page of keys ends at either. */
  pageKeys: 50,
  pageBytes: 1024 * KIB,
  pageVersions: 10,
  /** How much of a value is shown in a list, and in a key's history. */
  briefBytes: 120,
  versionBytes: 2 * KIB,

  /** The latest replies of each replica are compared, unless they are larger than this. */
  repliesPerReplica: 16,
  replyBytes: 256 * KIB,
} as const;
