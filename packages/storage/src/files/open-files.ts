// How many files a disk has open at most. It stops the replica if it cannot open one, so they are kept free for it.

/** Tables that each of the two databases keeps open. A read that must first open one takes thirty times as long. */
export const CACHED_TABLES = 4096;
/** Chunks of snapshots that are read at once. Each read opens its file. */
export const CHUNK_READS = 8;

/** LevelDB's own rules: it maps so many tables and closes their files, and keeps others open within a share. */
const MAPPED_TABLES = 1000;
const TABLES_SHARE = 1 / 5;
/** For each database a lock, a manifest, three logs and the tables being written, and the snapshots being written. */
const OTHER_FILES = 24;

/** `limit` is the process's. Past its share of that, LevelDB opens a table for each read. */
export function diskFilesUnder(limit: number): number {
  const tables = Math.min(2 * CACHED_TABLES - MAPPED_TABLES, Math.floor(limit * TABLES_SHARE));
  return tables + CHUNK_READS + OTHER_FILES;
}
