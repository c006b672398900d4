export type { Disk } from './disk.js';
export { DamagedStoreError } from './errors.js';
export * from './files/data-directory.js';
export {
  makeDirectory,
  readSettingsFile,
  syncDirectory,
  writeNewFile,
  writeNewJsonFile,
} from './files/durable-files.js';
export { isReadableByAll, makePrivate } from './files/key-permissions.js';
export { diskFilesUnder } from './files/open-files.js';
export { loadLevel } from './leveldb/bindings.js';
export type { LevelDisk } from './leveldb/level-disk.js';
export type { LevelStore } from './leveldb/level-store.js';
export * from './memory/memory-disk.js';
export * from './memory/memory-store.js';
export type { GenesisSnapshot } from './snapshots/genesis-snapshot.js';
export * from './snapshots/row-stream.js';
export * from './snapshots/snapshot-file.js';
export type * from './snapshots/snapshot-store.js';
export { ABSENT_STORE } from './store/absent-store.js';
export * from './store/read-task.js';
export * from './store/store.js';
