// The snapshot store on disk: one file for each snapshot.
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { equalBytes, type Snapshot, StrongKvError, sameCheckpoint } from '@strongkv/wire';
import { diskError } from '../errors.js';
import { makeDirectory } from '../files/durable-files.js';
import { CHUNK_READS } from '../files/open-files.js';
import type { StoreHooks } from '../leveldb/level-store.js';
import { readSnapshotChunk, readSnapshotFile } from './snapshot-file.js';
import type { SnapshotDraft, SnapshotStore } from './snapshot-store.js';
import { SnapshotWriter } from './snapshot-writer.js';

/** How often each file is looked at, all but its chunks. Nothing else would miss one that was deleted. */
const INSPECTION_MS = 5000;

export const snapshotPath = (directory: string, height: number): string => join(directory, `${height}.snapshot`);

/** For a file that is damaged or gone. Any other error is the disk's. */
function asAbsent(error: unknown): undefined {
  if (error instanceof StrongKvError && (error.reason === 'bad-snapshot' || error.reason === 'bad-path')) return;
  throw error;
}

const ignore = (): void => {};

export class FileSnapshotStore implements SnapshotStore {
  readonly snapshots = new Map<number, Snapshot>();
  private readonly drafts = new Set<SnapshotDraft>();
  /** Changes run one after another, so that a removal never overtakes a later file of the same name. */
  private changes: Promise<void> = Promise.resolve();
  /** The latest reads of chunks, oldest first. A new one starts when the oldest has ended. */
  private readonly reads: Promise<unknown>[] = Array.from({ length: CHUNK_READS }, () => Promise.resolve());
  private draftsBegun = 0;
  private isClosed = false;
  private onLoss = (): void => {};
  private inspector: NodeJS.Timeout | undefined;

  private constructor(
    private readonly directory: string,
    private readonly hooks: StoreHooks,
  ) {}

  /** Removes drafts that a crash left, and snapshots that are damaged or another cluster's. */
  static async open(directory: string, clusterId: Uint8Array, hooks: StoreHooks): Promise<FileSnapshotStore> {
    const snapshotStore = new FileSnapshotStore(directory, hooks);
    try {
      await makeDirectory(directory);
      for (const name of (await readdir(directory)).filter((each) => /^\d+\.(snapshot|partial)$/.test(each))) {
        const path = join(directory, name);
        const snapshot = name.endsWith('.snapshot') ? await readSnapshotFile(path).catch(asAbsent) : undefined;
        const isOurs = snapshot && equalBytes(snapshot.manifest.clusterId, clusterId);
        if (isOurs && path === snapshotPath(directory, snapshot.height))
          snapshotStore.snapshots.set(snapshot.height, snapshot);
        else await rm(path);
      }
      return snapshotStore;
    } catch (error) {
      throw diskError('open', directory, error);
    }
  }

  begin(): SnapshotDraft {
    const partial = join(this.directory, `${++this.draftsBegun}.partial`);
    let writer: SnapshotWriter | undefined;
    const step = (work: (writer: SnapshotWriter) => Promise<void>, then: () => void): void =>
      this.change(
        async () => {
          if (!this.drafts.has(draft)) return;
          // The directory may have been deleted, with the snapshot that this one replaces.
          if (writer === undefined) await makeDirectory(this.directory);
          writer ??= await SnapshotWriter.open(partial);
          await work(writer);
        },
        () => this.drafts.has(draft) && then(),
      );
    const draft: SnapshotDraft = {
      append: (chunks, onWritten) => step((file) => file.append(chunks), onWritten),
      finish: (snapshot, onDurable) =>
        step(
          async (file) => {
            await file.finish(snapshot, snapshotPath(this.directory, snapshot.height));
            this.snapshots.set(snapshot.height, snapshot);
          },
          () => {
            this.drafts.delete(draft);
            onDurable();
          },
        ),
      abandon: () => {
        if (this.drafts.delete(draft)) this.change(async () => writer?.discard());
      },
    };
    this.drafts.add(draft);
    return draft;
  }

  readChunk(height: number, index: number, onChunk: (chunk: Uint8Array | undefined) => void): void {
    const snapshot = this.snapshots.get(height);
    const path = snapshotPath(this.directory, height);
    const reading = Promise.resolve(this.reads.shift()).then(
      () => snapshot && readSnapshotChunk(path, snapshot, index),
    );
    this.reads.push(reading.then(ignore, ignore));
    reading.catch(asAbsent).then(
      (chunk) => {
        if (snapshot && chunk === undefined) this.lose(snapshot);
        this.callBack(() => onChunk(chunk));
      },
      (error: unknown) => this.fail('read', error),
    );
  }

  remove(height: number): void {
    if (this.isClosed || !this.snapshots.delete(height)) return;
    // A draft of that height may have been finished meanwhile.
    this.change(async () => {
      if (!this.snapshots.has(height)) await rm(snapshotPath(this.directory, height), { force: true });
    });
  }

  watch(onLoss: () => void): void {
    this.onLoss = onLoss;
    this.inspector ??= setInterval(() => this.change(() => this.inspect()), INSPECTION_MS).unref();
  }

  close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.inspector);
    for (const draft of this.drafts) draft.abandon();
    return this.changes;
  }

  private async inspect(): Promise<void> {
    for (const snapshot of [...this.snapshots.values()]) {
      // A passing error, such as a want of file descriptors, is no loss, and no reason to stop.
      const found = await readSnapshotFile(snapshotPath(this.directory, snapshot.height))
        .catch(asAbsent)
        .catch(() => snapshot);
      if (!sameCheckpoint(found, snapshot)) this.lose(snapshot);
    }
  }

  private lose(snapshot: Snapshot): void {
    if (this.snapshots.get(snapshot.height) !== snapshot) return;
    this.remove(snapshot.height);
    this.callBack(this.onLoss);
  }

  private change(work: () => Promise<void>, then: () => void = () => {}): void {
    this.changes = this.changes.then(work).then(
      () => this.callBack(then),
      (error: unknown) => this.fail('write to', error),
    );
  }

  private callBack(callback: () => void): void {
    if (!this.isClosed) this.hooks.run(callback);
  }

  private fail(action: string, cause: unknown): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.hooks.onFailure(diskError(action, this.directory, cause));
  }
}
