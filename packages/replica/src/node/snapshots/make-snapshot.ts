import { chunkBytesOf, type Head, STATE_ROWS } from '@strongkv/state';
import { Chunker, type Disk } from '@strongkv/storage';
import type { Cluster, Snapshot } from '@strongkv/wire';

export type Cancel = () => void;

/**
 * Copies the state, which must be at `head` now, to the snapshot store while later blocks run. It takes a page at a time, so
 * it never holds up the protocol's timers. `cluster` is that of the head's epoch.
 */
export function makeSnapshot(disk: Disk, cluster: Cluster, head: Head, onMade: (snapshot: Snapshot) => void): Cancel {
  const view = disk.state.view(STATE_ROWS);
  const draft = disk.snapshotStore.begin();
  const chunker = new Chunker(chunkBytesOf(cluster, head));
  const copyPage = (): void =>
    view.next(({ rows, more }) => {
      const chunks = chunker.add(rows);
      if (more) return draft.append(chunks, copyPage);
      view.close();
      const { chunks: last, snapshot } = chunker.finish(cluster, head.height);
      draft.append([...chunks, ...last], () => draft.finish(snapshot, () => onMade(snapshot)));
    });
  copyPage();
  return () => {
    view.close();
    draft.abandon();
  };
}
