import { HEAD_ROW } from '@strongkv/state';
import { type Disk, type Row, RowReader } from '@strongkv/storage';
import { HeadRecord, type Snapshot } from '@strongkv/wire';

/** A chunk can hold tens of thousands of small rows, which would be too many for one slice of time. */
const ROWS_PER_WRITE = 2000;

/** A snapshot is `lost` if its file is gone or damaged, and `false` if no honest replica can have made it. */
type Installation = 'installed' | 'lost' | 'false';

/**
 * Fills the empty state from a snapshot in the snapshot store. The head's row goes last, so a state that a crash leaves
 * without it is known to be unfinished. `onEnd` is not called if the state is reset meanwhile.
 */
export function installSnapshot(disk: Disk, snapshot: Snapshot, onEnd: (result: Installation) => void): void {
  const { state, snapshotStore } = disk;
  const reader = new RowReader();
  let head: Uint8Array | undefined;

  function write(rows: Row[], then: () => void): void {
    const writes = new Map(rows.splice(0, ROWS_PER_WRITE).map(({ key, value }) => [key, value]));
    head = writes.get(HEAD_ROW) ?? head;
    writes.delete(HEAD_ROW);
    state.write(writes, () => (rows.length > 0 ? write(rows, then) : then()));
  }

  function installFrom(index: number): void {
    if (index === snapshot.chunks) {
      if (!head || !reader.isBetweenRows || HeadRecord.decode(head).height !== snapshot.height) return onEnd('false');
      return state.write(new Map([[HEAD_ROW, head]]), () => onEnd('installed'));
    }
    snapshotStore.readChunk(snapshot.height, index, (chunk) => {
      if (state.isStopped) return;
      if (chunk) write(reader.add(chunk), () => installFrom(index + 1));
      else onEnd('lost');
    });
  }
  installFrom(0);
}
