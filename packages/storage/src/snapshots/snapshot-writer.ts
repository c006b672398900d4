import { type FileHandle, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Snapshot } from '@strongkv/wire';
import { syncDirectory } from '../files/durable-files.js';
import { SNAPSHOT_FILE_START, snapshotFileEnd } from './snapshot-file.js';

/** One large sync at the end could hold up the journal's, on the same disk. */
const SYNC_EVERY_BYTES = 8 * 1024 * 1024;

/** Writes a snapshot file under a temporary name. */
export class SnapshotWriter {
  private unsyncedBytes = 0;

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  static async open(path: string): Promise<SnapshotWriter> {
    const writer = new SnapshotWriter(path, await open(path, 'wx', 0o600));
    await writer.append([SNAPSHOT_FILE_START]);
    return writer;
  }

  async append(chunks: readonly Uint8Array[]): Promise<void> {
    for (const chunk of chunks) {
      await this.file.appendFile(chunk);
      this.unsyncedBytes += chunk.length;
    }
    if (this.unsyncedBytes < SYNC_EVERY_BYTES) return;
    this.unsyncedBytes = 0;
    await this.file.datasync();
  }

  async finish(snapshot: Snapshot, finalPath: string): Promise<void> {
    await this.file.appendFile(snapshotFileEnd(snapshot));
    await this.file.sync();
    await this.file.close();
    await rename(this.path, finalPath);
    await syncDirectory(dirname(finalPath));
  }

  /** Does nothing after `finish`. */
  async discard(): Promise<void> {
    await this.file.close();
    await rm(this.path, { force: true });
  }
}
