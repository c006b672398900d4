import type { StoreKey, Writes } from '@strongkv/storage';
import { type Cluster, DOMAINS, EMPTY, GrantsResult, genesisStartOf, HeadRecord, sha256 } from '@strongkv/wire';
import { grantBytes } from '../access/grants.js';
import { FORMATS, type Head } from '../rows/head.js';
import { grantsRow, SECTIONS } from '../rows/layout.js';

export function genesisRows(cluster: Cluster): Writes {
  const rows = new Map<StoreKey, Uint8Array>();
  for (const publicKey of cluster.genesis.admins) {
    rows.set(grantsRow(publicKey), GrantsResult.encode({ grants: [{ publicKey, role: 'ADMIN', prefix: EMPTY }] }));
  }
  return rows.set(SECTIONS.head, HeadRecord.encode(genesisHead(cluster)));
}

export function genesisHead(cluster: Cluster): Head {
  const admins = new Set(cluster.genesis.admins.map(grantsRow)).size;
  return {
    formatVersion: FORMATS.first,
    height: 0,
    blockHash: cluster.id,
    digest: sha256(DOMAINS.execution, cluster.id),
    // A restored cluster goes on from its backup's time, which is no earlier than this.
    timeMs: cluster.genesis.backupHash ? 0 : genesisStartOf(cluster.genesis).timeMs,
    clockOffsetMs: 0,
    revision: 1,
    changedAtHeight: 0,
    usedBytes: 0,
    historyBytes: 0,
    compactRevision: 0,
    purgedRevision: 1,
    oldestChangeMs: 0,
    leasesGranted: 0,
    rememberedBytes: 0,
    grantBytes: admins * grantBytes(EMPTY),
    fullAdmins: admins,
    epoch: 0,
    logBytes: 0,
    checkpointHeight: 0,
    checkpointLogBytes: 0,
    isCheckpointWanted: false,
    pendingDeletes: [],
    dueAtMs: undefined,
  };
}
