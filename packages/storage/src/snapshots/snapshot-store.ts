// Where a replica keeps its snapshots. As with a store, callbacks never run before the call that took them returns.
import type { Snapshot } from '@strongkv/wire';

export interface SnapshotStore {
  /** Those that are whole and durable, by height. */
  readonly snapshots: ReadonlyMap<number, Snapshot>;
  begin(): SnapshotDraft;
  /** Gives undefined if the snapshot is gone. One with a damaged chunk is removed. */
  readChunk(height: number, index: number, onChunk: (chunk: Uint8Array | undefined) => void): void;
  remove(height: number): void;
  /** The listener is told when a snapshot has been found damaged or gone, and removed. */
  watch(onLoss: () => void): void;
}

/** A snapshot that is being written, one call at a time. A crash leaves nothing of it. */
export interface SnapshotDraft {
  append(chunks: readonly Uint8Array[], onWritten: () => void): void;
  /** Takes the place of any snapshot of the same height. */
  finish(snapshot: Snapshot, onDurable: () => void): void;
  /** Nothing is called back after this. */
  abandon(): void;
}
