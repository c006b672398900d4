// All that a replica keeps: the journal, which it cannot replace, and the state and snapshots, which it can.
import type { SnapshotStore } from './snapshots/snapshot-store.js';
import type { Store } from './store/store.js';

export interface Disk {
  /** The voting record, the block log and evidence. */
  readonly journal: Store;
  /**
   * None of its writes becomes durable before the journal's earlier ones, so a crash never leaves it ahead of the
   * log. Once it is found damaged, or reset, this store is stopped for good.
   */
  readonly state: Store;
  readonly snapshotStore: SnapshotStore;
  /** The listener is told when the state is found damaged, at opening or later, but never from within a read. */
  watchState(onDamage: (problem: string) => void): void;
  /** Nothing of the state is read, written or called back after this. Its files stay as they are. */
  stopState(): void;
  /** Stops the state at once, and puts an empty one in its place. Only the last call is answered. */
  resetState(onEmpty: () => void): void;
}
