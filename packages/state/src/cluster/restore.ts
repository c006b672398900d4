// The first state of a cluster that is made from another's backup.
import type { Row, StoreKey } from '@strongkv/storage';
import { type Cluster, GrantsResult, genesisStartOf, HeadRecord, RevisionRun, StrongKvError } from '@strongkv/wire';
import { grantBytes } from '../access/grants.js';
import { makesFullAdmin } from '../access/permissions.js';
import { decodeHead, type Head } from '../rows/head.js';
import { grantsRow, revisionRow, SECTION_LENGTH, SECTIONS } from '../rows/layout.js';
import { genesisHead, genesisRows } from './genesis.js';

/** Sessions stay behind: no request of the old cluster can run in the new one. */
const PRESENT: readonly StoreKey[] = [
  SECTIONS.entries,
  SECTIONS.leases,
  SECTIONS.leaseKeys,
  SECTIONS.leaseExpiries,
  SECTIONS.grants,
];
const HISTORY: readonly StoreKey[] = [
  SECTIONS.versions,
  SECTIONS.tombstones,
  SECTIONS.revisions,
  SECTIONS.revisionParts,
];

/** Leaves as many revisions again before they pass 2^53, which the wire cannot carry. */
const MAX_FIRST_REVISION = 2 ** 52;

/** It is shown all of the backup's rows once, and can then translate them. */
export class BackupRestorer {
  private readonly founderRows: ReadonlySet<StoreKey>;
  private readonly sections: ReadonlySet<StoreKey>;
  private readonly dropped = { grantBytes: 0, fullAdmins: 0 };
  private old: Head | undefined;

  /**
   * `founders` are the admins that the old cluster was made with. The new cluster's take their place. With a
   * `revisionBump`, the new cluster starts that many revisions higher, and has no history.
   */
  constructor(
    founders: readonly Uint8Array[],
    private readonly revisionBump = 0,
  ) {
    this.sections = new Set(revisionBump > 0 ? PRESENT : [...PRESENT, ...HISTORY]);
    this.founderRows = new Set(founders.map(grantsRow));
  }

  /** The state that was backed up. Undefined until its row has been inspected. */
  get oldHead(): Head | undefined {
    return this.old;
  }

  /** The new cluster's. Throws if the bump is too large. */
  firstRevision({ revision }: Head): number {
    if (this.revisionBump <= Math.max(0, MAX_FIRST_REVISION - revision)) return revision + this.revisionBump;
    const problem = `revision ${revision} cannot be raised by ${this.revisionBump}`;
    throw new StrongKvError('INVALID_ARGUMENT', `${problem}: a cluster starts at ${MAX_FIRST_REVISION} at most`);
  }

  inspect(rows: readonly Row[]): void {
    for (const { key, value } of rows) {
      if (key === SECTIONS.head) this.old = decodeHead(value);
      if (!this.founderRows.has(key)) continue;
      const { grants } = GrantsResult.decode(value);
      this.dropped.fullAdmins += Number(grants.some(makesFullAdmin));
      for (const { prefix } of grants) this.dropped.grantBytes += grantBytes(prefix);
    }
  }

  carriedOver(rows: readonly Row[]): Row[] {
    return rows.filter(({ key }) => this.sections.has(key.slice(0, SECTION_LENGTH)) && !this.founderRows.has(key));
  }

  /** They follow those that are carried over, so that a new admin's grant replaces any that it had. */
  newRows(cluster: Cluster, old: Head): Row[] {
    const first = genesisHead(cluster);
    const { formatVersion, clockOffsetMs, firstLeaseExpiryMs, leasesGranted, pendingDeletes } = old;
    // Leases that ran on wall clocks keep their deadlines. The others keep the time that they had left.
    const nowMs = old.wallTimeMs === undefined ? genesisStartOf(cluster.genesis).timeMs + clockOffsetMs : 0;
    const timeMs = Math.max(old.timeMs, nowMs);
    const head: Head = {
      ...first,
      ...{ formatVersion, timeMs, clockOffsetMs, firstLeaseExpiryMs, leasesGranted, pendingDeletes },
      ...(this.revisionBump > 0 ? withoutHistory(old, this.firstRevision(old)) : withHistory(old)),
      grantBytes: old.grantBytes - this.dropped.grantBytes + first.grantBytes,
      fullAdmins: old.fullAdmins - this.dropped.fullAdmins + first.fullAdmins,
      // Nobody can replay this cluster from nothing, so a newcomer needs a certified checkpoint from the start.
      isCheckpointWanted: true,
      dueAtMs: 0,
    };
    const rows = new Map(genesisRows(cluster)).set(SECTIONS.head, HeadRecord.encode(head));
    if (this.revisionBump > 0) {
      // A watch may start at the compact revision, so the log must have it.
      rows.set(revisionRow(head.revision), RevisionRun.encode({ timeMs, revisions: [{ changes: [], parts: [] }] }));
    }
    return [...rows].flatMap(([key, value]) => (value ? { key, value } : []));
  }
}

function withHistory(old: Head): Partial<Head> {
  const { revision, usedBytes, historyBytes, compactRevision, purgedRevision, partsInPurge, oldestChangeMs } = old;
  return { revision, usedBytes, historyBytes, compactRevision, purgedRevision, partsInPurge, oldestChangeMs };
}

function withoutHistory({ usedBytes, historyBytes }: Head, revision: number): Partial<Head> {
  return { revision, usedBytes: usedBytes - historyBytes, compactRevision: revision, purgedRevision: revision };
}
