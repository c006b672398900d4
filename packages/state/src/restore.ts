// The first state of a cluster that is made from another's backup.
import type { Row, StoreKey } from '#storage';
import { type Cluster, GrantsResult, HeadRecord } from '#wire';
import { makesFullAdmin } from './access.js';
import { genesisHead, genesisRows } from './genesis.js';
import { grantBytes } from './grants.js';
import { decodeHead, type Head } from './head.js';
import { grantsRow, SECTION_LENGTH, SECTIONS } from './layout.js';

/** Sessions stay behind: no request of the old cluster can run in the new one. */
const CARRIED_OVER: ReadonlySet<StoreKey> = new Set([
  SECTIONS.entries,
  SECTIONS.versions,
  SECTIONS.tombstones,
  SECTIONS.revisions,
  SECTIONS.leases,
  SECTIONS.leaseKeys,
  SECTIONS.leaseExpiries,
  SECTIONS.grants,
]);

/** It is shown all of the backup's rows once, and can then translate them. */
export class Restoration {
  private readonly founderRows: ReadonlySet<StoreKey>;
  private readonly dropped = { grantBytes: 0, fullAdmins: 0 };
  private old: Head | undefined;

  /** `founders` are the admins that the old cluster was made with. The new cluster's take their place. */
  constructor(founders: readonly Uint8Array[]) {
    this.founderRows = new Set(founders.map(grantsRow));
  }

  /** The state that was backed up. Undefined until its row has been surveyed. */
  get oldHead(): Head | undefined {
    return this.old;
  }

  survey(rows: readonly Row[]): void {
    for (const { key, value } of rows) {
      if (key === SECTIONS.head) this.old = decodeHead(value);
      if (!this.founderRows.has(key)) continue;
      const { grants } = GrantsResult.decode(value);
      this.dropped.fullAdmins += Number(grants.some(makesFullAdmin));
      for (const { prefix } of grants) this.dropped.grantBytes += grantBytes(prefix);
    }
  }

  carriedOver(rows: readonly Row[]): Row[] {
    return rows.filter(({ key }) => CARRIED_OVER.has(key.slice(0, SECTION_LENGTH)) && !this.founderRows.has(key));
  }

  /** They follow those that are carried over, so that a new admin's grant replaces any that it had. */
  newRows(cluster: Cluster, old: Head): Row[] {
    const first = genesisHead(cluster);
    const { timeMs, clockOffsetMs, revision, usedBytes, historyBytes, compactRevision, purgedRevision } = old;
    const { oldestChangeMs, firstLeaseExpiryMs, leasesGranted } = old;
    const head: Head = {
      ...first,
      ...{ timeMs, clockOffsetMs, revision, usedBytes, historyBytes, compactRevision, purgedRevision },
      ...{ oldestChangeMs, firstLeaseExpiryMs, leasesGranted },
      grantBytes: old.grantBytes - this.dropped.grantBytes + first.grantBytes,
      fullAdmins: old.fullAdmins - this.dropped.fullAdmins + first.fullAdmins,
      // Nobody can replay this cluster from nothing, so a newcomer needs a certified checkpoint from the start.
      isCheckpointWanted: true,
      dueAtMs: 0,
    };
    const rows = new Map(genesisRows(cluster)).set(SECTIONS.head, HeadRecord.encode(head));
    return [...rows].flatMap(([key, value]) => (value ? { key, value } : []));
  }
}
