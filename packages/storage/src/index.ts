export * from './data-directory.js';
export { DamagedStoreError } from './errors.js';
export { makeDirectory, writeNewFile, writeNewJsonFile } from './files.js';
export * from './level-store.js';
export * from './memory-store.js';
export * from './store.js';
export * from './task.js';
