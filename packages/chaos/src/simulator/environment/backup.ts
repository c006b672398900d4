// `strongkv backup` and `strongkv restore`, with the file in memory.
import { BackupRestorer } from '@strongkv/state';
import { Chunker, type MemoryDisk, type Row, RowReader } from '@strongkv/storage';
import { type Cluster, invariant } from '@strongkv/wire';

const CHUNK_BYTES = 1024;

export interface Backup {
  readonly hash: Uint8Array;
  /** The first state of a new cluster. */
  rowsFor(cluster: Cluster): Row[];
}

/** Of a snapshot in the disk's snapshot store. */
export function takeBackup({ snapshotStore }: MemoryDisk, height: number): Backup {
  const snapshot = snapshotStore.snapshots.get(height);
  invariant(snapshot, 'a kept checkpoint has its snapshot');
  const reader = new RowReader();
  const rows = snapshotStore.chunksAt(height).flatMap((chunk) => reader.add(chunk));
  const restoration = new BackupRestorer(snapshot.manifest.founders);
  restoration.inspect(rows);
  const head = restoration.oldHead;
  invariant(head, 'a snapshot holds a state');
  return {
    hash: snapshot.hash,
    rowsFor: (cluster) => [...restoration.carriedOver(rows), ...restoration.newRows(cluster, head)],
  };
}

/** Leaves the snapshot at height 0 from which the replica builds its state. */
export function installBackup(backup: Backup, cluster: Cluster, { snapshotStore }: MemoryDisk): void {
  const chunker = new Chunker(CHUNK_BYTES);
  const first = chunker.add(backup.rowsFor(cluster));
  const { chunks, snapshot } = chunker.finish(cluster, 0);
  const draft = snapshotStore.begin();
  draft.append([...first, ...chunks], () => draft.finish(snapshot, () => {}));
}
