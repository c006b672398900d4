// Reads through what a state would be rebuilt from.
import type { SnapshotStore } from '@strongkv/storage';
import type { Snapshot } from '@strongkv/wire';
import type { Journal } from '../journal.js';
import type { Ports } from '../ports.js';

const HEIGHTS_PER_TURN = 32;

/** A snapshot that turns out damaged is no longer in the snapshot store. */
export function checkSnapshot(
  snapshotStore: SnapshotStore,
  snapshot: Snapshot,
  onEnd: (isSound: boolean) => void,
  index = 0,
): void {
  if (index === snapshot.chunks) return onEnd(true);
  snapshotStore.readChunk(snapshot.height, index, (chunk) =>
    chunk ? checkSnapshot(snapshotStore, snapshot, onEnd, index + 1) : onEnd(false),
  );
}

/** Gives the first height that is missing, if any is. */
export function findLogGap(
  journal: Pick<Journal, 'isComplete'>,
  ports: Pick<Ports, 'defer'>,
  { from, through }: { readonly from: number; readonly through: number },
  onEnd: (gap: number | undefined) => void,
): void {
  const last = Math.min(through, from + HEIGHTS_PER_TURN - 1);
  for (let height = from; height <= last; height++) if (!journal.isComplete(height)) return onEnd(height);
  if (last === through) onEnd(undefined);
  else ports.defer(() => findLogGap(journal, ports, { from: last + 1, through }, onEnd));
}
