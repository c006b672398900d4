export * from './store.js';
export * from './task.js';
