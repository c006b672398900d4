// The snapshot at height 0, with which each replica of a restored cluster starts.
import type { Cluster } from '@strongkv/wire';
import { diskError } from '../errors.js';
import { makeDirectory } from '../files/durable-files.js';
import type { Row } from '../store/store.js';
import { snapshotPath } from './file-snapshot-store.js';
import { Chunker } from './row-stream.js';
import { SnapshotWriter } from './snapshot-writer.js';

const CHUNK_BYTES = 1024 * 1024;

/** The rows, a few at a time. */
export type GenesisSnapshot = AsyncIterable<readonly Row[]>;

export async function writeOrigin(directory: string, cluster: Cluster, origin: GenesisSnapshot): Promise<void> {
  const path = snapshotPath(directory, 0);
  const chunker = new Chunker(CHUNK_BYTES);
  let writer: SnapshotWriter | undefined;
  try {
    await makeDirectory(directory);
    writer = await SnapshotWriter.open(`${path}.partial`);
    for await (const rows of origin) await writer.append(chunker.add(rows));
    const { chunks, snapshot } = chunker.finish(cluster, 0);
    await writer.append(chunks);
    await writer.finish(snapshot, path);
  } catch (error) {
    await writer?.discard();
    throw diskError('write', path, error);
  }
}
