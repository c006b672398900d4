// A backup file, as the source of a new cluster's first state.
import { BackupRestorer, type Head } from '@strongkv/state';
import {
  badSnapshotError,
  type GenesisSnapshot,
  type Row,
  RowReader,
  readSnapshotChunk,
  readSnapshotFile,
} from '@strongkv/storage';
import type { Cluster, Snapshot } from '@strongkv/wire';

export interface Backup {
  readonly hash: Uint8Array;
  /** The state as it was backed up. */
  readonly head: Head;
  /** Of the new cluster. */
  readonly firstRevision: number;
  rowsFor(cluster: Cluster): GenesisSnapshot;
}

/** Reads and checks the whole file, so that a bad one is refused before anything is made. */
export async function openBackup(path: string, revisionBump = 0): Promise<Backup> {
  const snapshot = await readSnapshotFile(path);
  const restoration = new BackupRestorer(snapshot.manifest.founders, revisionBump);
  for await (const rows of rowsIn(path, snapshot)) restoration.inspect(rows);
  const head = restoration.oldHead;
  if (head === undefined) throw badSnapshotError(path, 'holds no state');
  return {
    hash: snapshot.hash,
    head,
    firstRevision: restoration.firstRevision(head),
    async *rowsFor(cluster) {
      for await (const rows of rowsIn(path, snapshot)) yield restoration.carriedOver(rows);
      yield restoration.newRows(cluster, head);
    },
  };
}

async function* rowsIn(path: string, snapshot: Snapshot): AsyncGenerator<Row[]> {
  const reader = new RowReader();
  for (let index = 0; index < snapshot.chunks; index++)
    yield reader.add(await readSnapshotChunk(path, snapshot, index));
  if (!reader.isBetweenRows) throw badSnapshotError(path, 'ends in the middle of a row');
}
