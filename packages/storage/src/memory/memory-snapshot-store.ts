// A snapshot store whose files are arrays, for the simulator and for tests.
import { isChunkOf, type Snapshot } from '@strongkv/wire';
import type { SnapshotDraft, SnapshotStore } from '../snapshots/snapshot-store.js';

export class MemorySnapshotStore implements SnapshotStore {
  readonly snapshots: Map<number, Snapshot>;
  private readonly files: Map<number, Uint8Array[]>;
  private onLoss = (): void => {};

  /** `earlier` is the snapshot store as a crash left it. */
  constructor(
    private readonly later: (run: () => void) => void,
    earlier?: MemorySnapshotStore,
  ) {
    this.snapshots = new Map(earlier?.snapshots);
    this.files = new Map(earlier?.files);
  }

  begin(): SnapshotDraft {
    const file: Uint8Array[] = [];
    let isAbandoned = false;
    const unlessAbandoned = (run: () => void): void => this.later(() => isAbandoned || run());
    return {
      append(chunks, onWritten) {
        file.push(...chunks);
        unlessAbandoned(onWritten);
      },
      finish: (snapshot, onDurable) =>
        unlessAbandoned(() => {
          this.snapshots.set(snapshot.height, snapshot);
          this.files.set(snapshot.height, file);
          onDurable();
        }),
      abandon() {
        isAbandoned = true;
      },
    };
  }

  readChunk(height: number, index: number, onChunk: (chunk: Uint8Array | undefined) => void): void {
    const snapshot = this.snapshots.get(height);
    const chunk = this.files.get(height)?.[index];
    const isSound = snapshot !== undefined && chunk !== undefined && isChunkOf(snapshot, index, chunk);
    if (!isSound) this.lose(height);
    this.later(() => onChunk(isSound ? chunk : undefined));
  }

  remove(height: number): void {
    this.snapshots.delete(height);
    this.files.delete(height);
  }

  watch(onLoss: () => void): void {
    this.onLoss = onLoss;
  }

  /** As when its file is found damaged, or deleted. */
  lose(height: number): void {
    if (this.snapshots.has(height)) this.later(() => this.onLoss());
    this.remove(height);
  }

  chunksAt(height: number): readonly Uint8Array[] {
    return this.files.get(height) ?? [];
  }

  /** Flips a bit at the end of every snapshot. */
  damage(): void {
    for (const [height, file] of this.files) {
      const last = Uint8Array.from(file.at(-1) ?? []);
      last.fill((last.at(-1) ?? 0) ^ 1, -1);
      this.files.set(height, file.with(-1, last));
    }
  }
}
