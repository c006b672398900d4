// An iterator that holds no LevelDB snapshot.
//
// While a snapshot is open, compactions keep every later version of a row, and may spread them over two tables.
// LevelDB 1.20 can then move the newer table down alone, after which it answers with an old version for good
// (github.com/google/leveldb/issues/320). `level` opens a snapshot for each iterator that is given none.
import type { ClassicLevel, Iterator, IteratorOptions } from 'classic-level';

export type Database = ClassicLevel<Uint8Array, Buffer>;

/**
 * Shows the rows as they are at the call: an iterator takes only a sequence number from its snapshot, and itself keeps
 * the tables that it reads. That is no promise of classic-level, so package.json pins its version.
 */
export function openIterator(
  level: Database,
  options: IteratorOptions<Uint8Array, Buffer>,
): Iterator<Database, Uint8Array, Buffer> {
  // Each read would otherwise insist that the snapshot is still open.
  const snapshot = Object.assign(level.snapshot(), { ref() {}, unref() {} });
  try {
    return level.iterator({ ...options, snapshot });
  } finally {
    void snapshot.close();
  }
}
